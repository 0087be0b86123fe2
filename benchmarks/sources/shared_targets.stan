// The likelihood of `outputs`. A study with blurred rows has their spread as its last parameter.
vector[events_count] shares = outputs[binomial_position];
target += dot_product(events, log(shares)) + dot_product(trials - events, log1m(shares));
for (k in 1:low_count) {
  real value = logged[k] ? log(outputs[normal_position[k]]) : outputs[normal_position[k]];
  target += -0.5 * square((fdim(value, high[k]) + fdim(low[k], value)) / width[k]);
}
for (k in 1:nodes_count) {
  real spread = p[medians_count];
  vector[nodes_width] effects = (nodes[k] - logit(outputs[blurred_position[k]])) / spread;
  target += log_sum_exp(log_weights[k] - square(effects) / 2) - log(spread);
}
