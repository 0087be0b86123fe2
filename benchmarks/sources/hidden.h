/* Approach 1 of Foss 2020. Its groups keep their sizes, so states are shares, the susceptible need
   no equation, and the proportionate mixing is worked out once. */

enum { ACUTE = 0, CHRONIC = 3, ELIGIBLE = 6, LATE = 9, ON_ART = 12, HSV2 = 15, STATES = 18 };
enum { NEWTON_STEPS = 16 }; /* at the epidemic threshold, each only halves the error */

typedef struct {
    real size[GROUPS], exit_rate[GROUPS];
    real receptive[GROUPS], insertive[GROUPS];             /* acts a person a year */
    real receptive_offer[GROUPS], insertive_offer[GROUPS]; /* shares of all acts in that role */
    real acute_rate, chronic_rate, eligible_rate, late_rate, art_end_rate;
} Derived;

/* Partners' `value` summed over a person's acts, with insertive acts weighted by their risk. */
INLINE void expose(const Derived *d, const real *value, real insertive_risk, real *exposure) {
    real of_insertive = ZERO, of_receptive = ZERO;
    EACH(g, GROUPS) {
        of_insertive += d->insertive_offer[g] * value[g];
        of_receptive += d->receptive_offer[g] * value[g];
    }
    of_receptive *= insertive_risk;
    EACH(g, GROUPS) exposure[g] = d->receptive[g] * of_insertive + d->insertive[g] * of_receptive;
}

/* Newton's method on the prevalence among insertive (a) and receptive (b) partners. From above, it
   descends to the endemic equilibrium if there is one. */
INLINE void settle_hsv2(const real *p, const Derived *d, real *hsv2) {
    real per_act = p[HSV2_TRANSMISSION] * (1 - p[HSV2_CONDOM_EFFICACY] * p[CONDOM_BASE]);
    real a = ZERO + 1, b = ZERO + 1;
    for (int step = 0; step < NEWTON_STEPS; step++) {
        real gap_a = a, gap_b = b, aa = ZERO + 1, ab = ZERO, ba = ZERO, bb = ZERO + 1;
        EACH(g, GROUPS) {
            real by_a = per_act * d->receptive[g];
            real by_b = per_act * p[HSV2_INSERTIVE_RISK] * d->insertive[g];
            real force = by_a * a + by_b * b, years = 1 / (force + d->exit_rate[g]);
            real slope = d->exit_rate[g] * years * years;
            hsv2[g] = force * years;
            gap_a -= d->insertive_offer[g] * hsv2[g];
            gap_b -= d->receptive_offer[g] * hsv2[g];
            aa -= d->insertive_offer[g] * slope * by_a;
            ab -= d->insertive_offer[g] * slope * by_b;
            ba -= d->receptive_offer[g] * slope * by_a;
            bb -= d->receptive_offer[g] * slope * by_b;
        }
        real inverse = 1 / (aa * bb - ab * ba);
        /* The floor keeps a vanishing root out of the slow subnormal numbers. */
        a = maximum(a - (bb * gap_a - ab * gap_b) * inverse, ZERO + 1e-30);
        b = maximum(b - (aa * gap_b - ba * gap_a) * inverse, ZERO + 1e-30);
    }
}

INLINE void prepare(const real *p, Derived *d, real *y) {
    real acts[GROUPS];
    balance(p, acts, d->size);
    real per_act = 2 / (acts[KH] + acts[DD] + acts[PB]);
    EACH(k, STATES) y[k] = ZERO;
    EACH(g, GROUPS) {
        real share = p[INSERTIVE_SHARE + g];
        d->insertive[g] = p[ACTS + g] * share;
        d->receptive[g] = p[ACTS + g] * (1 - share);
        d->insertive_offer[g] = acts[g] * share * per_act;
        d->receptive_offer[g] = acts[g] * (1 - share) * per_act;
        d->exit_rate[g] = 1 / p[ACTIVE_YEARS + g];
        y[CHRONIC + g] = p[SEED_PREVALENCE + g];
    }
    d->acute_rate = 1 / p[ACUTE_YEARS];
    d->chronic_rate = 1 / p[CHRONIC_YEARS];
    d->eligible_rate = 1 / p[ELIGIBLE_YEARS];
    d->late_rate = 1 / p[LATE_YEARS];
    d->art_end_rate = 1 / p[ART_YEARS];
    settle_hsv2(p, d, y + HSV2);
}

INLINE real infected(const real *y, int g) {
    return y[ACUTE + g] + y[CHRONIC + g] + y[ELIGIBLE + g] + y[LATE + g] + y[ON_ART + g];
}

INLINE void derivative(const real *p, const Derived *d, real year, double interval_end,
                       const real *y, real *change) {
    real infectious[GROUPS], no_sti[GROUPS], infectious_no_sti[GROUPS];
    real exposure[GROUPS], exposure_no_sti[GROUPS], hsv2_exposure[GROUPS];
    EACH(g, GROUPS) {
        infectious[g] = p[ACUTE_INFECTIOUSNESS] * y[ACUTE + g] + y[CHRONIC + g] + y[ELIGIBLE + g] +
                        p[LATE_INFECTIOUSNESS] * y[LATE + g] + (1 - p[ART_EFFICACY]) * y[ON_ART + g];
        no_sti[g] = (1 - y[HSV2 + g]) * (1 - p[SYPHILIS_PREVALENCE + g]);
        infectious_no_sti[g] = infectious[g] * no_sti[g];
    }
    expose(d, infectious, p[INSERTIVE_RISK], exposure);
    expose(d, infectious_no_sti, p[INSERTIVE_RISK], exposure_no_sti);
    expose(d, y + HSV2, p[HSV2_INSERTIVE_RISK], hsv2_exposure);

    real condoms = condom_use(p, year);
    real per_act = p[TRANSMISSION] * (1 - p[CONDOM_EFFICACY] * condoms);
    real hsv2_per_act = p[HSV2_TRANSMISSION] * (1 - p[HSV2_CONDOM_EFFICACY] * condoms);
    /* ART starts in a target year, so it is on or off for a whole interval. */
    real art_rate = interval_end > ART_START_YEAR ? p[ART_RATE] : ZERO;
    EACH(g, GROUPS) {
        real unraised = exposure_no_sti[g] * no_sti[g], exit_rate = d->exit_rate[g];
        real force = per_act * (p[STI_COFACTOR] * (exposure[g] - unraised) + unraised);
        real to_chronic = d->acute_rate * y[ACUTE + g];
        real to_eligible = d->chronic_rate * y[CHRONIC + g];
        real to_late = d->eligible_rate * y[ELIGIBLE + g];
        real late_to_aids = d->late_rate * y[LATE + g];
        real art_to_aids = d->art_end_rate * y[ON_ART + g];
        change[ACUTE + g] = force * (1 - infected(y, g)) - to_chronic - exit_rate * y[ACUTE + g];
        change[CHRONIC + g] = to_chronic - to_eligible - exit_rate * y[CHRONIC + g];
        change[ELIGIBLE + g] = to_eligible - to_late - (art_rate + exit_rate) * y[ELIGIBLE + g];
        change[LATE + g] = to_late - late_to_aids - (art_rate + exit_rate) * y[LATE + g];
        change[ON_ART + g] =
            art_rate * (y[ELIGIBLE + g] + y[LATE + g]) - art_to_aids - exit_rate * y[ON_ART + g];
        change[HSV2 + g] = hsv2_per_act * hsv2_exposure[g] * (1 - y[HSV2 + g]) -
                           (exit_rate + late_to_aids + art_to_aids) * y[HSV2 + g];
    }
}

INLINE void observe(const Derived *d, const real *y, Observed *observed) {
    EACH(g, GROUPS) {
        observed->prevalence[g] = infected(y, g);
        observed->size[g] = d->size[g];
        observed->hsv2_prevalence[g] = y[HSV2 + g];
    }
}
