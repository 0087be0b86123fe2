/* What the two models share. `p` is a row of parameters; the build defines the name of each, in
   capitals, as its first column. */

enum { KH, DD, PB, GROUPS };

typedef struct {
    real prevalence[GROUPS], size[GROUPS], hsv2_prevalence[GROUPS];
} Observed;

/* Each group's acts a year at the start, and its size. PB has whatever balances the two roles. */
INLINE void balance(const real *p, real *acts, real *size) {
    acts[PB] = ZERO;
    EACH(g, PB) {
        size[g] = p[SIZE + g];
        acts[g] = size[g] * p[ACTS + g];
        acts[PB] += acts[g] * (1 - 2 * p[INSERTIVE_SHARE + g]);
    }
    acts[PB] /= 2 * p[INSERTIVE_SHARE + PB] - 1;
    size[PB] = acts[PB] / p[ACTS + PB];
}

INLINE real condom_use(const real *p, real year) {
    real rising = p[CONDOM_PEAK] - p[CONDOM_SLOPE] * (CONDOM_PEAK_YEAR - year);
    return minimum(maximum(rising, p[CONDOM_BASE]), p[CONDOM_PEAK]);
}
