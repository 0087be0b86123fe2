/* Fixed steps through the target years: RK4, or Euler if EULER is defined. MODEL names a header. */

#include <math.h>

#include "lanes.h"
#include "roles.h"
#include MODEL

enum { OUTPUTS = sizeof(Observed) / sizeof(real) };

/* One step. `slope` is the derivative at `y`, before and after. Returns the squared local error. */
INLINE real advance(const real *p, const Derived *d, real year, real h, double end, real *y,
                    real *slope) {
    real error = ZERO;
#ifdef EULER
    EACH(k, STATES) y[k] += h * slope[k];
    derivative(p, d, year + h, end, y, slope);
#else
    static const double reach[] = {0.5, 0.5, 1}, weight[] = {2, 2, 1};
    real sum[STATES], probe[STATES], last[STATES], sixth = h * (1.0 / 6);
    EACH(k, STATES) sum[k] = last[k] = slope[k];
    EACH(stage, 3) {
        EACH(k, STATES) probe[k] = y[k] + reach[stage] * h * last[k];
        derivative(p, d, year + reach[stage] * h, end, probe, last);
        EACH(k, STATES) sum[k] += weight[stage] * last[k];
    }
    EACH(k, STATES) y[k] += sixth * sum[k];
    derivative(p, d, year + h, end, y, slope);
    /* The next step's first slope, in place of this one's last, gives a third-order step free. */
    EACH(k, STATES) error += (last[k] - slope[k]) * (last[k] - slope[k]);
    error *= sixth * sixth;
#endif
    return error;
}

/* Solves the `chosen` rows of `draws` into the same rows of `outputs` and `errors`. */
void solve(const double *draws, const long *chosen, long count, const double *years,
           long year_count, double steps_a_year, double *outputs, double *errors) {
    for (long first = 0; first < count; first += LANES) {
        long rows[LANES];
        real p[COLUMNS], y[STATES], slope[STATES], error = ZERO;
        for (int lane = 0; lane < LANES; lane++) {
            rows[lane] = chosen[first + lane < count ? first + lane : count - 1];
            for (int k = 0; k < COLUMNS; k++) LANE(p[k], lane) = draws[rows[lane] * COLUMNS + k];
        }
        Derived d;
        prepare(p, &d, y);
        real year = p[START_YEAR];
        for (long interval = 0; interval < year_count; interval++) {
            /* Each lane takes its own number of steps, so SIMD gives the scalar code's results. */
            double end = years[interval], most = 0;
            real steps = (end - year) * steps_a_year;
            for (int lane = 0; lane < LANES; lane++) {
                LANE(steps, lane) = ceil(LANE(steps, lane));
                if (LANE(steps, lane) > most) most = LANE(steps, lane);
            }
            real length = (end - year) / steps;
            derivative(p, &d, year, end, y, slope);
            for (double step = 0; step < most; step++) {
                real h = CHOOSE(step < steps, length, ZERO);
                error += advance(p, &d, year, h, end, y, slope);
                year += h;
            }
            year = ZERO + end;

            union { Observed named; real flat[OUTPUTS]; } observed;
            observe(&d, y, &observed.named);
            for (int lane = 0; lane < LANES; lane++) {
                double *row = outputs + (rows[lane] * year_count + interval) * OUTPUTS;
                for (int k = 0; k < OUTPUTS; k++) row[k] = LANE(observed.flat[k], lane);
            }
        }
        for (int lane = 0; lane < LANES; lane++) errors[rows[lane]] = sqrt(LANE(error, lane));
    }
}
