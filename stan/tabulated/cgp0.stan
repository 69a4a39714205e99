// The fast form of ../cgp0.stan: the same posterior, from likelihood tables, in coordinates that suit NUTS.
functions {
  #include include/covariance_prior.stan
  #include tabulated/include/offsets.stan
  #include tabulated/include/tables.stan
  #include tabulated/include/whitening.stan
}
data {
  #include tabulated/include/design_data.stan
  #include tabulated/include/gp_data.stan
  #include tabulated/include/whitening_data.stan
  int<lower=0, upper=P> J;                  // how many coefficients differ by cluster
  real<lower=0> spread_width, pooling;
}
transformed data {
  #include tabulated/include/gp_offsets.stan
}
parameters {
  vector[sum(block_size)] z;
  vector<lower=0>[J] beta_sd;
  #include tabulated/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = append_row(beta_sd, coefficient_width);
  vector[P] beta_mean;
  matrix[P, K] beta;
  {
    vector[rows(z)] theta = unwhiten(z, scale, block_size, information, pull, rotation, coupling);
    beta_mean = tail(theta, P);
    beta = rep_matrix(beta_mean, K);
    if (J > 0) {
      beta += to_matrix(head(theta, K * P), K, P)';
    }
  }
  #include tabulated/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span,
                                                      k_bounds, k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;
  vector[sum(width)] c = append_row(1, -to_vector(beta'))[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  beta_mean ~ normal(0, coefficient_width);
  beta_sd ~ normal(0, spread_width);
  for (p in 1 : J) {
    beta[p] ~ normal(beta_mean[p], beta_sd[p]);
  }
  sigma ~ covariance_prior(tau, d0, sigma_width, tau_width, pooling);
  target += reduce_sum(tabulated_clusters, groups, 1, c, log_s, Tu, Tv,
                       n, width, c_at, n_terms, w_series, w_at, S_matrices, S_at);
}
