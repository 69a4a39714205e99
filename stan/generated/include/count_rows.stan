// Each row given the draw's linear predictor. A censored row has the probability of its bound or its range.
for (i in 1 : N) {
  real eta_i = linear_predictor[i];
  real found = log_exactly(least[i], eta_i, size_or_variance[i], trials[i], psi);
  if (most[i] < 0) {
    found = log_sum_exp(found, log_above(least[i], eta_i, size_or_variance[i], trials[i], psi));
  }
  // Term by term, since a difference of two tails loses its digits.
  for (count in (least[i] + 1) : most[i]) {
    found = log_sum_exp(found, log_exactly(count, eta_i, size_or_variance[i], trials[i], psi));
  }
  log_lik[input_order[i]] = found;
  y_rep[input_order[i]] = family_rng(eta_i, size_or_variance[i], trials[i], psi);
}
