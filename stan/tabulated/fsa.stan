// The fast form of ../fsa.stan: the same posterior, from likelihood tables, in coordinates that suit NUTS.
functions {
  #include include/prior_independent.stan
  #include tabulated/include/offsets.stan
  #include tabulated/include/tables.stan
  #include tabulated/include/whitening.stan
}
data {
  #include tabulated/include/design_data.stan
  #include tabulated/include/gp_data.stan
  #include tabulated/include/basis_data.stan
  #include tabulated/include/whitening_data.stan
  matrix[P, sum(level_size)] confounding;   // H's regression on X if orthogonalised, else 0
}
transformed data {
  #include tabulated/include/gp_offsets.stan
  int G = sum(level_size);
}
parameters {
  vector[G + P] z;
  vector<lower=0>[L] eta_sd;
  #include tabulated/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = append_row(eta_sd, coefficient_width);
  vector[G] eta;
  vector[P] beta;
  {
    vector[G + P] theta = unwhiten(z, scale, block_size, information, pull, rotation, coupling);
    eta = head(theta, G);
    beta = tail(theta, P);
  }
  #include tabulated/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = rep_matrix(chebyshev(u, u_bounds, u_nodes)[1], K);
  matrix[K, x_nodes * k_nodes] Tv = rep_matrix(
      noise_polynomials(sigma, tau, least_variance, variance_span,
                        k_bounds, k_nodes, x_bounds, x_nodes)[1], K);
  vector[K] log_s = log(sigma[1]) + each_series(Tu, Tv, L_series) / 2;
  vector[sum(width)] c = append_row(1, -append_row(beta - confounding * eta, eta))[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  eta ~ levels(eta_sd, level_size, n_roots, roots, eta_width, inverse_gamma);
  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += reduce_sum(tabulated_clusters, groups, 1, c, log_s, Tu, Tv,
                       n, width, c_at, n_terms, w_series, w_at, S_matrices, S_at);
}
