// Each row given the draw's linear predictor. A zero has a probability, and a positive value a density.
for (i in 1 : N) {
  real found = family_lpdf(y[1, i : i] | linear_predictor[i : i], size_or_variance[i : i], psi);
  log_lik[input_order[i]] = found - (y[1, i] > 0) * log(response_sd);
  y_rep[input_order[i]] = response_sd * family_rng(linear_predictor[i], size_or_variance[i], psi);
}
