// The fast form of ../cgp0.stan: the same posterior, from likelihood tables. Each cluster's departure
// from beta_mean is integrated out, and then drawn exactly, given the rest.
functions {
  #include include/covariance_prior.stan
  #include fast/include/offsets.stan

  #include fast/include/tables.stan

  // What integrating the departures out adds to the log density. Row k of A holds a cluster's Z' Sigma^-1 Z,
  // and row k of score holds that times c. It is Gaussian elimination, in all the clusters at once.
  real of_departures(matrix A, matrix score, vector beta_sd) {
    int m = cols(score);
    matrix[rows(A), m * m] A_left = A;
    matrix[rows(A), m] score_left = score;
    real total = 0;
    for (j in 2 : rows(beta_sd) + 1) {
      int at = (j - 1) * m;
      vector[rows(A)] precision = A_left[ : , at + j] + inv_square(beta_sd[j - 1]);
      total += sum(square(score_left[ : , j]) ./ precision - log(precision));
      for (i in j + 1 : m) {
        vector[rows(A)] ratio = A_left[ : , at + i] ./ precision;
        int to = (i - 1) * m;
        score_left[ : , i] -= ratio .* score_left[ : , j];
        A_left[ : , to + i : to + m] -= rep_matrix(ratio, m - i + 1) .* A_left[ : , at + i : at + m];
      }
    }
    return 0.5 * total - rows(A) * sum(log(beta_sd));
  }

  real clusters_lpmf(array[] int cluster, int start, int end, vector c, vector beta_sd, vector log_s,
                     matrix Tu, matrix Tv, data array[] int n, data array[] int n_terms,
                     data vector w_series, data array[] int w_at, data vector S_matrices,
                     data array[] int S_at) {
    int m = rows(c);
    int count = size(cluster);
    matrix[m * m, count] S;
    for (k in start : end) {
      vector[w_at[k + 1] - w_at[k]] own_w = w_series[w_at[k] + 1 : w_at[k + 1]];
      vector[S_at[k + 1] - S_at[k]] own_S = S_matrices[S_at[k] + 1 : S_at[k + 1]];
      S[ : , k - start + 1] = table_entries(k, n_terms[k], Tu, Tv, own_w, own_S);
    }
    matrix[count, m * m] A = S' .* rep_matrix(exp(-2 * log_s[start : end]), m * m);
    matrix[count, m] score = to_matrix(to_matrix(A, count * m, m) * c, count, m);
    return -dot_product(to_vector(n[start : end]), log_s[start : end]) - 0.5 * sum(score * c)
           + of_departures(A, score, beta_sd);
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
  #include fast/include/gp_ridge.stan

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
  target += reduce_sum(clusters_lpmf, groups, 1, append_row(1, -beta_mean), beta_sd, log_s, Tu, Tv, n,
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
      vector[w_at[k + 1] - w_at[k]] own_w = w_series[w_at[k] + 1 : w_at[k + 1]];
      vector[S_at[k + 1] - S_at[k]] own_S = S_matrices[S_at[k] + 1 : S_at[k + 1]];
      matrix[P + 1, P + 1] S = to_matrix(table_entries(k, n_terms[k], Tu, Tv, own_w, own_S), P + 1, P + 1);
      matrix[P + 1, P + 1] A = (S + S') / (2 * s2[k]);
      matrix[P, P] root = cholesky_decompose(add_diag(quad_form_diag(A[2 : , 2 : ], spread), 1));
      vector[P] white = mdivide_left_tri_low(root, spread .* (A[2 : ] * append_row(1, -beta_mean)));
      beta[ : , k] += spread .* mdivide_right_tri_low((white + z[ : , k])', root)';
    }
  }
}
