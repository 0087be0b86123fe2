// The staged model of Mitchell 2014, with smoothed minima, in msmjax's own Runge-Kutta steps.
// A name after a dollar sign becomes that parameter's first position in `p`. Groups are loops over
// scalars, since Stan allocates for every operation on a vector, however short.
functions {
  real smooth_minimum(real a, real b, data real smoothing) {
    real gap = sqrt(square(a - b) + square(smoothing) * a * b + 1e-200);
    return (2 - square(smoothing) / 2) * a * b / (a + b + gap);
  }

  // `y` holds the susceptible, acute, chronic and late of each group in turn. `excess` is the third
  // group's acts for each person in the first two, which balance the two roles.
  vector derivative(real per_act, vector y, vector p, vector recruits, vector excess,
                    array[,] int priority, data real smoothing) {
    array[3] real people, infectious, insertive, receptive, exposure;
    for (g in 1:3) {
      int k = 4 * g - 4;
      people[g] = y[k + 1] + y[k + 2] + y[k + 3] + y[k + 4];
      infectious[g] = fma(p[$acute_infectiousness], y[k + 2],
                          fma(p[$late_infectiousness], y[k + 4], y[k + 3])) / people[g];
      real acts = g < 3 ? people[g] * p[$acts + g - 1]
                        : fma(excess[1], people[1], excess[2] * people[2]);
      insertive[g] = acts * p[$insertive_share + g - 1];
      receptive[g] = acts - insertive[g];
      exposure[g] = 0;
    }
    for (cell in 1:size(priority)) {
      int i = priority[cell, 1];
      int j = priority[cell, 2];
      real paired = smooth_minimum(receptive[i], insertive[j], smoothing);
      receptive[i] -= paired;
      insertive[j] -= paired;
      exposure[i] += paired * infectious[j];
      exposure[j] += paired * p[$insertive_risk] * infectious[i];
    }
    real left = insertive[1] + insertive[2] + insertive[3] + 1e-6;
    real to_receptive = fma(insertive[1], infectious[1],
                            fma(insertive[2], infectious[2], insertive[3] * infectious[3])) / left;
    real to_insertive = fma(receptive[1], infectious[1],
                            fma(receptive[2], infectious[2], receptive[3] * infectious[3]))
                        * p[$insertive_risk] / left;
    vector[12] change;
    for (g in 1:3) {
      int k = 4 * g - 4;
      real leaving = -p[$exit_rate + g - 1];
      real infections = fma(receptive[g], to_receptive, fma(insertive[g], to_insertive, exposure[g]))
                        * per_act * y[k + 1] / people[g];
      real to_chronic = y[k + 2] / p[$acute_years];
      real to_late = p[$chronic_rate] * y[k + 3];
      change[k + 1] = fma(leaving, y[k + 1], recruits[g] - infections);
      change[k + 2] = fma(leaving, y[k + 2], infections - to_chronic);
      change[k + 3] = fma(leaving, y[k + 3], to_chronic - to_late);
      change[k + 4] = fma(leaving - p[$late_rate], y[k + 4], to_late);
    }
    return change;
  }
}
data {
#include shared_data.stan
  int priority_count;
  array[priority_count, 2] int priority;
  real smoothing, peak_year;
}
parameters {
  vector[free_count] z;
}
model {
#include shared_priors.stan
  vector[2] excess = segment(p, $acts, 2) .* (1 - 2 * segment(p, $insertive_share, 2))
                     / (2 * p[$insertive_share + 2] - 1);
  vector[2] counted = segment(p, $size, 2);
  vector[3] initial_size = append_row(counted, dot_product(excess, counted) / p[$acts + 2]);
  vector[3] recruits = segment(p, $exit_rate, 3) .* initial_size;
  vector[12] y = rep_vector(0, 12);
  for (g in 1:3) {
    y[4 * g - 1] = initial_size[g] * p[$seed_prevalence + g - 1];
    y[4 * g - 3] = initial_size[g] - y[4 * g - 1];
  }
  real kink = peak_year - (p[$condom_peak] - p[$condom_base]) / p[$condom_slope];
  real averted = p[$transmission] * p[$condom_efficacy];
  real before_rise = p[$transmission] - averted * p[$condom_base];
  real after_rise = p[$transmission] - averted * p[$condom_peak];
  real falling = averted * p[$condom_slope];

  // Prevalence and then size, each by year and then by group with the total last.
  vector[8 * years_count] outputs;
  real begin = p[$start_year];
  for (reported in 1:years_count) {
    for (number in (reported > 1 ? stops[reported - 1] + 1 : 1):stops[reported]) {
      real opens = fmax(mesh[number, 1], p[$start_year]);
      real span = mesh[number, 2] - opens;
      real end = fmin(fmax(kink, opens + span * mesh[number, 4]), opens + span * mesh[number, 5]);
      real h = end - begin;
      if (h > 0) {
        vector[12] first = y;
        vector[12] probe = y;
        for (s in 1:4) {
          real year = fma(h, stages[s, 1], begin);
          real per_act = year < kink ? before_rise
                         : year < peak_year ? fma(falling, peak_year - year, after_rise) : after_rise;
          vector[12] slope = derivative(per_act, probe, p, recruits, excess, priority, smoothing);
          if (stages[s, 2] > 0) y = fma(h * stages[s, 2], slope, y);
          if (s < 4) probe = fma(h * stages[s, 3], slope, first);
        }
      }
      begin = end;
    }
    vector[4] infected, people;
    for (g in 1:3) {
      infected[g] = sum(segment(y, 4 * g - 2, 3));
      people[g] = infected[g] + y[4 * g - 3];
    }
    infected[4] = sum(infected[1:3]);
    people[4] = sum(people[1:3]);
    outputs[4 * reported - 3:4 * reported] = infected ./ people;
    outputs[4 * (years_count + reported) - 3:4 * (years_count + reported)] = people;
  }
#include shared_targets.stan
}
