// Each row given the draw's linear predictor. A censored row has the probability of its bound or its range.
for (i in 1 : N) {
  real eta_i = linear_predictor[i];
  real z = response_mean + response_sd * y[1, i];
  real found;
  if (i <= n_bounded[1]) {
    found = log_at_most(y[2, i], eta_i, size_or_variance[i], psi);
  } else if (i <= n_bounded[1] + n_bounded[2]) {
    found = log_at_least(y[1, i], eta_i, size_or_variance[i], psi);
  } else if (i <= sum(n_bounded[1 : 4])) {
    found = log_between(y[1, i], y[2, i], eta_i, size_or_variance[i], psi);
  } else {
    found = log_exactly(y[1, i], eta_i, size_or_variance[i], psi);
    found += log_slope(z, transform) - log(response_sd);
  }
  real replicate = family_rng(eta_i, size_or_variance[i], psi);
  log_lik[input_order[i]] = found;
  y_rep[input_order[i]] = untransformed(response_mean + response_sd * replicate, transform);
}
