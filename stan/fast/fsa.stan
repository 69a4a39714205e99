// The fast form of ../fsa.stan: the same posterior, in coordinates that suit NUTS. The blocks share one
// covariance, so their likelihood tables add up to one, which is sparse.
functions {
  #include include/prior_independent.stan
  #include include/sds_prior.stan

  #include fast/include/offsets.stan

  #include fast/include/tables.stan

  #include fast/include/whitening.stan

  // These entries' part in c' S c.
  real entries_sum(array[] int left, int start, int end, vector c, row_vector w, data array[] int right,
                   data matrix S_entries) {
    return w * (S_entries[ : , start : end] * (c[left] .* c[right[start : end]]));
  }
}
data {
  int<lower=1> N, P; // rows, and the intercept with the covariates
  real<lower=0> coefficient_scale, sigma_scale, tau_scale;
  #include fast/include/axes_data.stan

  array[1] matrix[u_nodes, x_nodes * k_nodes] L_series;
  int<lower=1> n_terms, n_entries;
  matrix[n_terms * x_nodes * k_nodes, u_nodes] w_series;
  array[n_entries] int left, right; // the entries of S on and above its diagonal that are not 0
  matrix[n_terms, n_entries] S_entries; // those above it count twice
  #include fast/include/basis_data.stan
  #include fast/include/whitening_data.stan

  matrix[P, sum(level_size)] confounding; // H's regression on X if orthogonalised, else 0
  vector[2] sigma_gamma, tau_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  int G = sum(level_size);
}
parameters {
  vector[G + P] z;
  vector<lower=0>[L] eta_sd;
  #include fast/include/gp_parameters.stan
}
transformed parameters {
  vector[B] scale = append_row(eta_sd, coefficient_scale);
  vector[G] eta;
  vector[P] beta;
  {
    vector[G + P] theta = unwhiten(z, scale, block_size, information, score, rotation, coupling);
    eta = head(theta, G);
    beta = tail(theta, P);
  }
  #include fast/include/gp_ridge.stan

  #include fast/include/gp_covariance.stan
}
model {
  matrix[1, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[1, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                      k_nodes, x_bounds, x_nodes);
  real log_s = log(sigma[1]) + each_series(Tu, Tv, L_series)[1] / 2;
  row_vector[n_terms] w = (to_matrix(w_series * Tu[1]', n_terms, cols(Tv)) * Tv[1]')';
  vector[1 + P + G] c = append_row(1, -append_row(beta - confounding * eta, eta));

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta ~ normal(0, coefficient_scale);
  sigma ~ sds_prior(sigma_scale, sigma_gamma);
  tau ~ sds_prior(tau_scale, tau_gamma);
  target += -N * log_s - 0.5 * exp(-2 * log_s) * reduce_sum(entries_sum, left, 1, c, w, right, S_entries);
}
