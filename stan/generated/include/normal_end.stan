for (i in 1 : N) {
  real z = response_offset[i] + response_mean + response_sd * response[i];
  real z_mean = z - response_sd * Q_residual[i] / Q_diagonal[i];
  real z_sd = response_sd / sqrt(Q_diagonal[i]);
  log_lik[input_order[i]] = normal_lpdf(z | z_mean, z_sd) + log_slope(z, transform);
  y_rep[input_order[i]] = untransformed(normal_rng(z_mean, z_sd), transform);
}
