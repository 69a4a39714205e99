// The fast form of ../cgp.stan: the same posterior, from likelihood tables, in coordinates that suit NUTS.
functions {
  #include include/covariance_prior.stan
  #include include/prior_independent.stan

  #include fast/include/offsets.stan

  #include fast/include/tables.stan

  #include fast/include/whitening.stan
}
data {
  #include fast/include/design_data.stan
  #include fast/include/gp_data.stan

  #include fast/include/basis_data.stan

  #include fast/include/whitening_data.stan

  matrix[P, sum(level_size)] confounding; // H's regression on X if orthogonalised, else 0
  int<lower=0, upper=P> J; // how many coefficients differ by cluster
  real<lower=0> spread_scale, pooling;
  vector[2] sigma_gamma, tau_gamma, spread_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  #include fast/include/gp_offsets.stan

  int G = sum(level_size);
}
parameters {
  vector[sum(block_size)] z;
  vector<lower=0>[L] eta_sd;
  vector<lower=0>[J] beta_sd;
  #include fast/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = append_row(append_row(eta_sd, beta_sd), coefficient_scale);
  vector[G] eta;
  vector[P] beta_mean;
  matrix[P, K] beta;
  {
    vector[rows(z)] theta = unwhiten(z, scale, block_size, information, score, rotation, coupling);
    eta = head(theta, G);
    beta_mean = tail(theta, P);
    beta = rep_matrix(beta_mean, K);
    if (J > 0) {
      beta += to_matrix(segment(theta, G + 1, K * P), K, P)';
    }
  }
  #include fast/include/gp_ridge.stan

  #include fast/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                      k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;
  matrix[P, K] net_beta = beta - rep_matrix(confounding * eta, K);
  vector[sum(n_columns)] c = append_row(1, -append_row(to_vector(net_beta'), eta))[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta_mean ~ normal(0, coefficient_scale);
  beta_sd ~ sds_prior(spread_scale, spread_gamma);
  for (p in 1 : J) {
    beta[p] ~ normal(beta_mean[p], beta_sd[p]);
  }
  target += joint_covariance_prior(sigma, tau, d0, sigma_scale, tau_scale, sigma_gamma, tau_gamma, pooling);
  target += reduce_sum(interpolated_clusters, groups, 1, c, log_s, Tu, Tv, n, n_columns, c_at, n_terms,
                       w_series, w_at, S_matrices, S_at);
}
