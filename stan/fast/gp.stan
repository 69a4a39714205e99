// The fast form of ../gp.stan: the same posterior, from a likelihood table, in coordinates that suit NUTS.
functions {
  #include fast/include/offsets.stan
  #include fast/include/tables.stan

  #include fast/include/whitening.stan
}
data {
  #include fast/include/design_data.stan
  #include fast/include/gp_data.stan

  #include fast/include/whitening_data.stan
}
transformed data {
  #include fast/include/gp_offsets.stan
}
parameters {
  vector[P] z;
  #include fast/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = rep_vector(coefficient_scale, B);
  vector[P] beta = unwhiten(z, scale, block_size, information, score, rotation, coupling);
  #include fast/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                      k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;
  vector[sum(n_columns)] c = append_row(1, -beta)[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(interpolated_clusters, groups, 1, c, log_s, Tu, Tv, n, n_columns, c_at, n_terms,
                       w_series, w_at, S_matrices, S_at);
}
