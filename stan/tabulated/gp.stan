// The fast form of ../gp.stan: the same posterior, from a likelihood table, in coordinates that suit NUTS.
functions {
  #include tabulated/include/offsets.stan
  #include tabulated/include/tables.stan
  #include tabulated/include/whitening.stan
}
data {
  #include tabulated/include/design_data.stan
  #include tabulated/include/gp_data.stan
  #include tabulated/include/whitening_data.stan
}
transformed data {
  #include tabulated/include/gp_offsets.stan
}
parameters {
  vector[P] z;
  #include tabulated/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = rep_vector(coefficient_width, B);
  vector[P] beta = unwhiten(z, scale, block_size, information, pull, rotation, coupling);
  #include tabulated/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span,
                                                      k_bounds, k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;
  vector[sum(width)] c = append_row(1, -beta)[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += reduce_sum(tabulated_clusters, groups, 1, c, log_s, Tu, Tv,
                       n, width, c_at, n_terms, w_series, w_at, S_matrices, S_at);
}
