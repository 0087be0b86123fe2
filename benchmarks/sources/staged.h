/* The staged model of Mitchell 2014, with exact minima. States are shares of the initial size.
   The build defines PRIORITY as the scenario's (receptive, insertive) cells. */

enum { SUSCEPTIBLE = 0, ACUTE = 3, CHRONIC = 6, LATE = 9, STATES = 12 };

static const int priority[][2] = {PRIORITY {0, 0}}; /* C has no empty arrays */
enum { CELLS = sizeof priority / sizeof *priority - 1 };

typedef struct {
    real size[GROUPS], per_person[GROUPS], acts[GROUPS], balancing_acts[PB], acute_rate;
} Derived;

INLINE void prepare(const real *p, Derived *d, real *y) {
    balance(p, d->acts, d->size);
    d->acute_rate = 1 / p[ACUTE_YEARS];
    EACH(g, PB) {
        real excess = 1 - 2 * p[INSERTIVE_SHARE + g];
        d->balancing_acts[g] = d->acts[g] * excess / (2 * p[INSERTIVE_SHARE + PB] - 1);
    }
    EACH(g, GROUPS) {
        d->per_person[g] = 1 / d->size[g];
        y[SUSCEPTIBLE + g] = 1 - p[SEED_PREVALENCE + g];
        y[CHRONIC + g] = p[SEED_PREVALENCE + g];
        y[ACUTE + g] = y[LATE + g] = ZERO;
    }
}

INLINE void derivative(const real *p, const Derived *d, real year, double interval_end,
                       const real *y, real *change) {
    real size[GROUPS], per_head[GROUPS], infectious[GROUPS];
    real receptive_left[GROUPS], insertive_left[GROUPS], exposure[GROUPS];
    EACH(g, GROUPS) {
        size[g] = y[SUSCEPTIBLE + g] + y[ACUTE + g] + y[CHRONIC + g] + y[LATE + g];
        per_head[g] = 1 / size[g];
        infectious[g] = per_head[g] * (p[ACUTE_INFECTIOUSNESS] * y[ACUTE + g] + y[CHRONIC + g] +
                                       p[LATE_INFECTIOUSNESS] * y[LATE + g]);
    }
    EACH(g, GROUPS) {
        real acts = g == PB ? d->balancing_acts[KH] * size[KH] + d->balancing_acts[DD] * size[DD]
                            : d->acts[g] * size[g];
        insertive_left[g] = acts * p[INSERTIVE_SHARE + g];
        receptive_left[g] = acts - insertive_left[g];
        exposure[g] = ZERO;
    }
    EACH(cell, CELLS) {
        int i = priority[cell][0], j = priority[cell][1];
        real acts = minimum(receptive_left[i], insertive_left[j]);
        receptive_left[i] -= acts;
        insertive_left[j] -= acts;
        exposure[i] += acts * infectious[j];
        exposure[j] += acts * (p[INSERTIVE_RISK] * infectious[i]);
    }
    /* The priority cells may use up every act; the guard keeps the remainder's 0/0 at 0. */
    real left = ZERO + 1e-6, of_insertive = ZERO, of_receptive = ZERO;
    EACH(g, GROUPS) {
        left += insertive_left[g];
        of_insertive += insertive_left[g] * infectious[g];
        of_receptive += receptive_left[g] * infectious[g];
    }
    real per_act_left = 1 / left;
    of_insertive *= per_act_left;
    of_receptive *= per_act_left * p[INSERTIVE_RISK];

    real per_act = p[TRANSMISSION] * (1 - p[CONDOM_EFFICACY] * condom_use(p, year));
    EACH(g, GROUPS) {
        exposure[g] += receptive_left[g] * of_insertive + insertive_left[g] * of_receptive;
        real at_risk = y[SUSCEPTIBLE + g] * per_head[g] * (per_act * d->per_person[g]);
        real infections = exposure[g] * at_risk, exit_rate = p[EXIT_RATE + g];
        real to_chronic = d->acute_rate * y[ACUTE + g], to_late = p[CHRONIC_RATE] * y[CHRONIC + g];
        change[SUSCEPTIBLE + g] = exit_rate * (1 - y[SUSCEPTIBLE + g]) - infections;
        change[ACUTE + g] = infections - (to_chronic + exit_rate * y[ACUTE + g]);
        change[CHRONIC + g] = to_chronic - to_late - exit_rate * y[CHRONIC + g];
        change[LATE + g] = to_late - (p[LATE_RATE] + exit_rate) * y[LATE + g];
    }
}

INLINE void observe(const Derived *d, const real *y, Observed *observed) {
    EACH(g, GROUPS) {
        real infected = y[ACUTE + g] + y[CHRONIC + g] + y[LATE + g];
        real size = y[SUSCEPTIBLE + g] + infected;
        observed->prevalence[g] = infected / size;
        observed->size[g] = size * d->size[g];
        observed->hsv2_prevalence[g] = ZERO;
    }
}
