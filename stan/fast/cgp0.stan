// The fast form of ../cgp0.stan: the same posterior, from likelihood tables. Each cluster's departure
// from beta_mean is integrated out, and then drawn exactly, given the rest.
functions {
  #include include/covariance_prior.stan
  #include fast/include/offsets.stan

  #include fast/include/tables.stan

  // The Cholesky factor of the precision of departure / spread, where A = Z' Sigma^-1 Z.
  matrix departure_root(matrix A, vector spread) {
    return cholesky_decompose(add_diag(quad_form_diag(A[2 : , 2 : ], spread), 1));
  }

  real clusters_lpmf(array[] int cluster, int start, int end, vector c, vector spread, vector log_s,
                     matrix Tu, matrix Tv, data array[] int n, data array[] int n_terms,
                     data vector w_series, data array[] int w_at, data vector S_matrices,
                     data array[] int S_at) {
    real total = -dot_product(to_vector(n[start : end]), log_s[start : end]);
    for (k in start : end) {
      matrix[rows(c), rows(c)] A = whole_table(k, rows(c), n_terms[k], Tu, Tv,
                                               w_series[w_at[k] + 1 : w_at[
                                               k + 1]], S_matrices[S_at[k] + 1 : S_at[
                                               k + 1]])
                                   * exp(-2 * log_s[k]);
      matrix[rows(spread), rows(spread)] root = departure_root(A, spread);
      vector[rows(c)] score = A * c;
      total -= sum(log(diagonal(root)))
               + 0.5 * (dot_product(c, score) - dot_self(mdivide_left_tri_low(root, spread .* score[2 : ])));
    }
    return total;
  }
}
data {
  #include fast/include/design_data.stan
  #include fast/include/gp_data.stan

  int<lower=0, upper=P> J; // how many coefficients differ by cluster
  real<lower=0> spread_scale, pooling;
  vector[P] mean_estimate; // of beta_mean
  matrix[P, P] typical_covariance; // the covariance of a typical cluster's unpooled estimate
  vector[2] sigma_gamma, tau_gamma, spread_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  #include fast/include/gp_offsets.stan
}
parameters {
  vector[P] z_mean;
  matrix[J, K] z;
  vector<lower=0>[J] beta_sd;
  #include fast/include/gp_parameters.stan
}
transformed parameters {
  vector[P] spread = append_row(beta_sd, rep_vector(0, P - J));
  matrix[P, P] mean_root = cholesky_decompose(add_diag(typical_covariance, square(spread)) / K);
  vector[P] beta_mean = mean_estimate + mean_root * z_mean;
  #include fast/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                      k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;

  target += sum(log(diagonal(mean_root))) + covariance_jacobian;
  beta_mean ~ normal(0, coefficient_scale);
  beta_sd ~ sds_prior(spread_scale, spread_gamma);
  to_vector(z) ~ std_normal();
  target += joint_covariance_prior(sigma, tau, d0, sigma_scale, tau_scale, sigma_gamma, tau_gamma, pooling);
  target += reduce_sum(clusters_lpmf, groups, 1, append_row(1, -beta_mean), spread, log_s, Tu, Tv, n,
                       n_terms, w_series, w_at, S_matrices, S_at);
}
generated quantities {
  matrix[P, K] beta = rep_matrix(beta_mean, K);
  if (J > 0) {
    matrix[K, u_nodes] Tu = chebyshev(u, u_bounds, u_nodes);
    matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                        k_nodes, x_bounds, x_nodes);
    vector[K] s2 = square(sigma) .* exp(each_series(Tu, Tv, L_series));
    for (k in 1 : K) {
      matrix[P + 1, P + 1] A = whole_table(k, P + 1, n_terms[k], Tu, Tv, w_series[
                                           w_at[k] + 1 : w_at[k + 1]], S_matrices[
                                           S_at[k] + 1 : S_at[k + 1]])
                               / s2[k];
      matrix[P, P] root = departure_root(A, spread);
      vector[P] white = mdivide_left_tri_low(root, spread .* (A[2 : ] * append_row(1, -beta_mean)));
      beta[ : , k] += spread .* mdivide_right_tri_low((white + z[ : , k])', root)';
    }
  }
}
