// FSA, the full-scale approximation on rectangular blocks (Heaton, Christensen and Terres 2017):
//   y[k] ~ normal(X[k] beta + H[k] eta, sigma^2 R(d0) + tau^2 I)
// Blocks are independent given eta, and share one mean and one covariance.
// The first column of X is the intercept. The response and the covariates are standardised.
functions {
  #include include/offsets.stan
  #include include/matern.stan
  #include include/dense.stan
  #include include/tables.stan
  #include include/whitening.stan
  #include include/basis_prior.stan
}
data {
  #include include/design_data.stan
  #include include/gp_data.stan
  #include include/basis_data.stan
  #include include/whitening_data.stan
  matrix[P, sum(level_size)] confounding;   // H's regression on X if orthogonalised, else 0
}
transformed data {
  #include include/gp_offsets.stan
  int G = sum(level_size);
  vector[K] share = to_vector(n) / sum(n);
}
parameters {
  vector[G + P] z;
  vector<lower=0>[n_levels] eta_sd;
  real log_s;                               // s is the data's innovation sd: see tables.stan
  real<lower=u_bounds[1], upper=u_bounds[2]> u;
  real<lower=v_bounds[1], upper=v_bounds[2]> v;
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
}
model {
  matrix[K, u_nodes] Tu = rep_matrix(chebyshev([u]', u_bounds, u_nodes)[1], K);
  matrix[K, v_nodes] Tv = rep_matrix(chebyshev([v]', v_bounds, v_nodes)[1], K);
  vector[K] L = mean_log_eigenvalue(Tu, Tv, L_series);
  real sigma = exp(log_s - dot_product(share, L) / 2);
  real tau = sigma * exp(v / 2);
  vector[sum(width)] c = append_row(1, -append_row(beta - confounding * eta, eta))[column];

  target += unwhiten_log_det(scale, block_size, information);
  eta ~ basis_prior(eta_sd, level_size, eta_prior, n_roots, roots, eta_width, inverse_gamma);
  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += log(sigma) + log(tau) + u;      // The Jacobian; the range d0 = exp(u) is uniform.

  if (exact == 1) {
    target += reduce_sum(dense_clusters, groups, 1, c,
                         rep_vector(sigma, K), rep_vector(exp(u), K), rep_vector(tau, K),
                         n, width, c_at, Z, Z_at, distances, distances_at, smoothness);
  } else {
    target += reduce_sum(tabulated_clusters, groups, 1, c, log(sigma) + L / 2, Tu, Tv,
                         n, width, c_at, n_terms, w_series, w_at, S_matrices, S_at);
  }
}
generated quantities {
  real sigma = exp(log_s - dot_product(share, mean_log_eigenvalue(
      chebyshev(rep_vector(u, K), u_bounds, u_nodes),
      chebyshev(rep_vector(v, K), v_bounds, v_nodes), L_series)) / 2);
  real tau = sigma * exp(v / 2);
  real d0 = exp(u);
}
