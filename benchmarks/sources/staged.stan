// The staged model of Mitchell 2014, with smoothed minima. States are shares of the initial size.
// A name after a dollar sign becomes that parameter's first position in `p`. The scenario is
// data, so one compilation serves every variant; its loop costs little beside the derivatives.
functions {
  real smooth_minimum(real a, real b, real smoothing) {
    real gap = sqrt(square(a - b) + square(smoothing) * a * b + 1e-200);
    return (2 - square(smoothing) / 2) * a * b / (a + b + gap);
  }

  // Each group's acts a year. The third has whatever balances the two roles.
  vector balanced_acts(vector counted, vector p) {
    vector[2] acts = counted .* segment(p, $acts, 2);
    real unmet = dot_product(acts, 1 - 2 * segment(p, $insertive_share, 2));
    return append_row(acts, unmet / (2 * p[$insertive_share + 2] - 1));
  }

  vector derivative(real year, vector y, vector p, vector initial_size, array[,] int priority,
                    data real smoothing, data real peak_year) {
    vector[3] susceptible = y[1:3];
    vector[3] acute = y[4:6];
    vector[3] chronic = y[7:9];
    vector[3] late = y[10:12];
    vector[3] alive = susceptible + acute + chronic + late;
    vector[3] people = alive .* initial_size;
    vector[3] infectious
        = (p[$acute_infectiousness] * acute + chronic + p[$late_infectiousness] * late) ./ alive;
    vector[3] acts = balanced_acts(people[1:2], p);
    vector[3] insertive = acts .* segment(p, $insertive_share, 3);
    vector[3] receptive = acts - insertive;
    vector[3] exposure = rep_vector(0, 3);
    for (cell in priority) {
      real paired = smooth_minimum(receptive[cell[1]], insertive[cell[2]], smoothing);
      receptive[cell[1]] -= paired;
      insertive[cell[2]] -= paired;
      exposure[cell[1]] += paired * infectious[cell[2]];
      exposure[cell[2]] += paired * p[$insertive_risk] * infectious[cell[1]];
    }
    real left = sum(insertive) + 1e-6;
    exposure += receptive * (dot_product(insertive, infectious) / left)
                + insertive * (p[$insertive_risk] * dot_product(receptive, infectious) / left);

    real rising = p[$condom_peak] - p[$condom_slope] * (peak_year - year);
    real condoms = fmin(fmax(rising, p[$condom_base]), p[$condom_peak]);
    real per_act = p[$transmission] * (1 - p[$condom_efficacy] * condoms);
    vector[3] infections = per_act * exposure .* susceptible ./ people;
    vector[3] exit_rate = segment(p, $exit_rate, 3);
    vector[3] to_chronic = acute / p[$acute_years];
    vector[3] to_late = p[$chronic_rate] * chronic;
    vector[12] change;
    change[1:3] = exit_rate .* (1 - susceptible) - infections;
    change[4:6] = infections - to_chronic - exit_rate .* acute;
    change[7:9] = to_chronic - to_late - exit_rate .* chronic;
    change[10:12] = to_late - (p[$late_rate] + exit_rate) .* late;
    return change;
  }

  // Prevalence and then size, each by year and then by group with the total last.
  vector solve(vector p, array[] real years, array[,] int priority, data real smoothing,
               data real peak_year) {
    vector[2] counted = segment(p, $size, 2);
    vector[3] initial_size = append_row(counted, balanced_acts(counted, p)[3] / p[$acts + 2]);
    vector[12] initial = rep_vector(0, 12);
    initial[7:9] = segment(p, $seed_prevalence, 3);
    initial[1:3] = 1 - initial[7:9];
    array[size(years)] vector[12] y = ode_rk45(derivative, initial, p[$start_year], years, p,
                                               initial_size, priority, smoothing, peak_year);
    matrix[4, size(years)] infected;
    matrix[4, size(years)] people;
    for (k in 1:size(years)) {
      vector[3] living = (y[k, 4:6] + y[k, 7:9] + y[k, 10:12]) .* initial_size;
      vector[3] everyone = living + y[k, 1:3] .* initial_size;
      infected[:, k] = append_row(living, sum(living));
      people[:, k] = append_row(everyone, sum(everyone));
    }
    return append_row(to_vector(infected ./ people), to_vector(people));
  }
}
data {
  int columns, free_count, year_count, cell_count, surveys, ranges, checks;
  array[free_count] int free_columns;
  vector[free_count] prior_lower, prior_upper;
  array[year_count] real years;
  array[cell_count + 1, 2] int cells;  // padded, since an empty list would not be read as integers
  real smoothing, peak_year;
  array[surveys] int survey_position;
  vector[surveys] events, trials;
  array[ranges] int range_position;
  vector[ranges] low, high, width;  // on the log scale
  array[checks] vector[columns] checked_draws;
}
transformed data {
  array[cell_count, 2] int priority;
  for (k in 1:cell_count) {
    priority[k] = cells[k];
  }
  array[checks] vector[8 * year_count] solved;
  for (k in 1:checks) {
    solved[k] = solve(checked_draws[k], years, priority, smoothing, peak_year);
  }
}
parameters {
  vector<lower=prior_lower, upper=prior_upper>[free_count] free;
}
model {
  vector[columns] p = checked_draws[1];  // for its fixed values
  p[free_columns] = free;
  vector[8 * year_count] outputs = solve(p, years, priority, smoothing, peak_year);
  vector[surveys] share = outputs[survey_position];
  vector[ranges] log_size = log(outputs[range_position]);
  target += dot_product(events, log(share)) + dot_product(trials - events, log1m(share));
  target += -0.5 * dot_self((fdim(log_size, high) + fdim(low, log_size)) ./ width);
}
generated quantities {
  array[checks] vector[8 * year_count] checked = solved;
}
