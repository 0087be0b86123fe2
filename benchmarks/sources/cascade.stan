// The cascade model as the Australian study sets it up, in msmjax's own Runge-Kutta steps: two
// activity groups, oral PrEP, and arrivals who are all diagnosed. It is written like staged.stan.
// Each group has ten states: 1 off PrEP, 2 on PrEP; undiagnosed 3 acute, 4 chronic, 5 late and
// 6 on PrEP; diagnosed 7 chronic and 8 late; on ART 9 unsuppressed and 10 suppressed.
functions {
  // What each knot of a trend weighs at each of these times.
  matrix knot_weights(vector times, vector knots) {
    int count = size(knots);
    matrix[size(times), count] weights = rep_matrix(0, size(times), count);
    for (t in 1:size(times)) {
      int k = 1;
      while (k < count - 1 && times[t] > knots[k + 1]) k += 1;
      weights[t, k + 1] = fmin(fmax((times[t] - knots[k]) / (knots[k + 1] - knots[k]), 0), 1);
      weights[t, k] = 1 - weights[t, k + 1];
    }
    return weights;
  }

  // `risks` is a partnership's risk by the partner's state, and `joining` the rate at which
  // anybody is placed in each group. `leaving` holds each state's constant rates of leaving.
  vector derivative(vector y, vector p, vector risks, vector joining, vector leaving,
                    vector entering, vector shares, real risk, real testing, real art_start,
                    real suppression, real uptake, data real growth, data real arriving,
                    data real arriving_suppressed) {
    array[2] real offered, infectious;
    for (g in 1:2) {
      vector[10] own = segment(y, 10 * g - 9, 10);
      real people = sum(own);
      offered[g] = people * p[$partners + g - 1];
      infectious[g] = dot_product(risks, own) / people;
    }
    real across = fma(offered[1], infectious[1], offered[2] * infectious[2])
                  / (offered[1] + offered[2]);
    real late_testing = testing * p[$late_testing];
    real late_start = art_start * p[$late_art_start];
    vector[20] change;
    for (state in 1:10) {
      real both = y[state] + y[state + 10];
      change[state] = fma(joining[1], both, leaving[state] * y[state]);
      change[state + 10] = fma(joining[2], both, leaving[state + 10] * y[state + 10]);
    }
    for (g in 1:2) {
      int k = 10 * g - 10;
      real force = risk * p[$partners + g - 1]
                   * fma(p[$assortativity], infectious[g] - across, across);
      real infections = force * y[k + 1];
      real breakthroughs = force * y[k + 2] * (1 - p[$oral_efficacy]);
      real to_prep = uptake * y[k + 1] - p[$oral_stopping] * y[k + 2];
      real found = testing * y[k + 4];
      real found_late = late_testing * y[k + 5];
      real started = art_start * y[k + 7];
      real started_late = late_start * y[k + 8];
      real suppressed = suppression * y[k + 9] - p[$failure] * y[k + 10];
      change[k + 1] += fma(entering[g], growth, -(infections + to_prep));
      change[k + 2] += to_prep - breakthroughs;
      change[k + 3] += infections;
      change[k + 4] += y[k + 3] / p[$acute_years] - found;
      change[k + 5] += p[$chronic_rate] * (y[k + 4] + y[k + 6]) - found_late;
      change[k + 6] += breakthroughs;
      change[k + 7] += fma(p[$prep_testing], y[k + 6], fma(p[$dropout], y[k + 9] + y[k + 10],
                           fma(shares[g], arriving - arriving_suppressed, found - started)));
      change[k + 8] += fma(p[$chronic_rate], y[k + 7], found_late - started_late);
      change[k + 9] += started + started_late - suppressed;
      change[k + 10] += fma(shares[g], arriving_suppressed, suppressed);
    }
    return change;
  }
}
data {
#include shared_data.stan
  int arrivals_years_count, condom_use_years_count, risk_years_count, testing_years_count,
      art_start_years_count, suppression_years_count, oral_uptake_years_count;
  vector[arrivals_years_count] arrivals_years;
  vector[condom_use_years_count] condom_use_years;
  vector[risk_years_count] risk_years;
  vector[testing_years_count] testing_years;
  vector[art_start_years_count] art_start_years;
  vector[suppression_years_count] suppression_years;
  vector[oral_uptake_years_count] oral_uptake_years;
  matrix[risk_years_count, risk_years_count - 1] risk_walk;
}
transformed data {
  // The start is fixed, so every stage's time is known, and a trend is one product of matrices.
  int count = 4 * mesh_count;
  vector[mesh_count] h;
  vector[count] times;
  for (number in 1:mesh_count) {
    real opens = fmax(mesh[number, 1], medians[$start_year]);
    real span = mesh[number, 2] - opens;
    h[number] = span * (mesh[number, 4] - mesh[number, 3]);
    for (s in 1:4) {
      times[4 * number - 4 + s] = opens + span * mesh[number, 3] + h[number] * stages[s, 1];
    }
  }
  vector[count] growth = exp(medians[$growth_rate] * (times - medians[$start_year]));
  vector[count] arriving
      = knot_weights(times, arrivals_years) * segment(medians, $arrivals, arrivals_years_count);
  vector[count] condom_use = knot_weights(times, condom_use_years)
                             * segment(medians, $condom_use, condom_use_years_count);
  matrix[count, risk_years_count] to_risk = knot_weights(times, risk_years);
  matrix[count, testing_years_count] to_testing = knot_weights(times, testing_years);
  matrix[count, art_start_years_count] to_art_start = knot_weights(times, art_start_years);
  matrix[count, suppression_years_count] to_suppression = knot_weights(times, suppression_years);
  matrix[count, oral_uptake_years_count] to_uptake = knot_weights(times, oral_uptake_years);
}
parameters {
  vector[free_count] z;
}
model {
#include shared_priors.stan
  vector[count] risk
      = to_risk * (p[$risk] * exp(risk_walk * segment(p, $risk_step, risk_years_count - 1)))
        .* (1 - p[$condom_efficacy] * condom_use);
  vector[count] testing = to_testing * segment(p, $testing, testing_years_count);
  vector[count] art_start = to_art_start * segment(p, $art_start, art_start_years_count);
  vector[count] suppression = to_suppression * segment(p, $suppression, suppression_years_count);
  vector[count] uptake = to_uptake * segment(p, $oral_uptake, oral_uptake_years_count);

  vector[10] per_act = p[$transmission] * [
    0, 0, p[$acute_infectiousness], 1, p[$late_infectiousness], p[$acute_infectiousness], 1,
    p[$late_infectiousness], p[$unsuppressed_infectiousness], 1 - p[$suppression_efficacy]]';
  vector[10] risks = 1 - (exp(p[$acts_per_partner] * log1m(per_act))
                          + exp(p[$acts_per_partner] * log1m(p[$insertive_risk] * per_act))) / 2;
  vector[10] onwards = p[$turnover] + [
    0, 0, 1 / p[$acute_years], p[$chronic_rate], p[$late_rate], p[$prep_testing] + p[$chronic_rate],
    p[$chronic_rate], p[$late_rate], p[$dropout] + p[$unsuppressed_mortality],
    p[$dropout] + p[$suppressed_mortality]]';
  vector[20] leaving = -append_row(onwards + p[$exit_rate], onwards + p[$exit_rate + 1]);
  vector[2] group_shares = [1, p[$relative_size]]' / (1 + p[$relative_size]);
  vector[2] joining = p[$turnover] * group_shares;
  vector[2] entering = (segment(p, $exit_rate, 2) + p[$growth_rate]) .* group_shares * p[$total_size];

  vector[20] y;
  for (g in 1:2) {
    real people = p[$total_size] * group_shares[g];
    real with_hiv = people * p[$seed_prevalence + g - 1];
    real known = with_hiv * p[$start_diagnosed];
    real treated = known * p[$start_on_art];
    real chronic = 1 / (p[$chronic_rate] + p[$testing] + p[$exit_rate + g - 1]);
    real late = chronic * p[$chronic_rate] / (p[$late_rate] + p[$testing] * p[$late_testing]);
    real unaware = (with_hiv - known) / (p[$acute_years] + chronic + late);
    real known_late = p[$chronic_rate]
                      / (p[$chronic_rate] + p[$late_rate] + p[$art_start] * p[$late_art_start]);
    y[10 * g - 9:10 * g] = [
      people - with_hiv, 0, unaware * p[$acute_years], unaware * chronic, unaware * late, 0,
      (known - treated) * (1 - known_late), (known - treated) * known_late,
      treated * (1 - p[$start_suppressed]), treated * p[$start_suppressed]]';
  }

  // By name in alphabetical order, then by year, then by group. Only the totals have targets.
  vector[24 * years_count] outputs;
  for (reported in 1:years_count) {
    for (number in (reported > 1 ? stops[reported - 1] + 1 : 1):stops[reported]) {
      vector[20] first = y;
      vector[20] probe = y;
      for (s in 1:4) {
        int t = 4 * number - 4 + s;
        vector[20] slope = derivative(probe, p, risks, joining, leaving, entering, group_shares,
                                      risk[t], testing[t], art_start[t], suppression[t], uptake[t],
                                      growth[t], arriving[t],
                                      arriving[t] * medians[$arrivals_suppressed]);
        if (stages[s, 2] > 0) y = fma(h[number] * stages[s, 2], slope, y);
        if (s < 4) probe = fma(h[number] * stages[s, 3], slope, first);
      }
    }
    vector[10] x = y[1:10] + y[11:20];
    real on_art = x[9] + x[10];
    real known = x[7] + x[8] + on_art;
    real unaware = sum(x[3:6]);
    real diagnoses = testing[4 * stops[reported]] * (x[4] + p[$late_testing] * x[5])
                     + p[$prep_testing] * x[6];
    array[8] real totals = {known / (known + unaware), diagnoses, on_art / known,
                            x[2] / (x[1] + x[2]), on_art, x[10] / on_art, unaware, known + unaware};
    for (name in 1:8) outputs[3 * ((name - 1) * years_count + reported)] = totals[name];
  }
#include shared_targets.stan
}
