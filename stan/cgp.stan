// cGP, the clustered Gaussian process (Heaton, Christensen and Terres 2017, equation 1):
//   y[k] ~ normal(X[k] beta[k] + H[k] eta, sigma[k]^2 R(d0[k]) + tau[k]^2 I)
// Clusters are independent given eta, which smooths the surface across their borders.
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
  int<lower=0, upper=1> varying;            // whether each cluster has its own beta
  real<lower=0> spread_width;
}
transformed data {
  #include include/gp_offsets.stan
  int G = sum(level_size);
}
parameters {
  vector[sum(block_size)] z;
  vector<lower=0>[n_levels] eta_sd;
  vector<lower=0>[varying * P] beta_sd;
  vector[K] log_s;                          // s is the data's innovation sd: see tables.stan
  vector<lower=u_bounds[1], upper=u_bounds[2]>[K] u;
  vector<lower=v_bounds[1], upper=v_bounds[2]>[K] v;
}
transformed parameters {
  vector[B] scale = append_row(append_row(eta_sd, beta_sd), coefficient_width);
  vector[G] eta;
  vector[P] beta_mean;
  matrix[K, P] beta;
  {
    vector[rows(z)] theta = unwhiten(z, scale, block_size, information, pull, rotation, coupling);
    eta = head(theta, G);
    beta_mean = tail(theta, P);
    beta = rep_matrix(beta_mean', K);
    if (varying == 1) {
      beta += to_matrix(segment(theta, G + 1, K * P), K, P);
    }
  }
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, v_nodes] Tv = chebyshev(v, v_bounds, v_nodes);
  vector[K] sigma = exp(log_s - mean_log_eigenvalue(Tu, Tv, L_series) / 2);
  vector[K] tau = sigma .* exp(v / 2);
  matrix[K, P] net_beta = beta - rep_matrix((confounding * eta)', K);
  vector[sum(width)] c = append_row(1, -append_row(to_vector(net_beta), eta))[column];

  target += unwhiten_log_det(scale, block_size, information);
  eta ~ basis_prior(eta_sd, level_size, eta_prior, n_roots, roots, eta_width, inverse_gamma);
  beta_mean ~ normal(0, coefficient_width);
  beta_sd ~ normal(0, spread_width);
  for (p in 1 : varying * P) {
    col(beta, p) ~ normal(beta_mean[p], beta_sd[p]);
  }
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += sum(log(sigma) + log(tau) + u);   // The Jacobian; the range d0 = exp(u) is uniform.

  if (exact == 1) {
    target += reduce_sum(dense_clusters, groups, 1, c, sigma, exp(u), tau,
                         n, width, c_at, Z, Z_at, distances, distances_at, smoothness);
  } else {
    target += reduce_sum(tabulated_clusters, groups, 1, c, log_s, Tu, Tv,
                         n, width, c_at, n_terms, w_series, w_at, S_matrices, S_at);
  }
}
generated quantities {
  vector[K] sigma = exp(log_s - mean_log_eigenvalue(chebyshev(u, u_bounds, u_nodes),
                                                    chebyshev(v, v_bounds, v_nodes), L_series) / 2);
  vector[K] tau = sigma .* exp(v / 2);
  vector[K] d0 = exp(u);
}
