// The fast form of ../gp.stan: the same posterior, from a likelihood table, in coordinates that suit NUTS.
functions {
  #include fast/include/offsets.stan
  #include fast/include/tables.stan

  #include fast/include/whitening.stan

  // The polynomials in u, times each of those in w if there is a second scale. There are n_terms in all.
  matrix products(vector u, vector w, data vector u_bounds, data vector w_bounds, int n_terms, int w_terms) {
    matrix[1, n_terms %/% w_terms] Tu = chebyshev(u, u_bounds, n_terms %/% w_terms);
    if (rows(w) == 0) {
      return Tu;
    }
    return to_matrix(Tu' * chebyshev(w, w_bounds, w_terms), 1, n_terms);
  }
}
data {
  #include fast/include/design_data.stan
  #include fast/include/gp_data.stan

  #include fast/include/whitening_data.stan

  int<lower=1, upper=2> scales;
  vector[2] w_bounds;
  int<lower=1> w_nodes, ridge_w_terms; // u_nodes and ridge_terms[1] count pairs of terms in u and w
}
transformed data {
  #include fast/include/gp_offsets.stan
}
parameters {
  vector[P] z;
  #include fast/include/gp_parameters.stan

  vector<lower=w_bounds[1], upper=w_bounds[2]>[scales - 1] w; // logit long_share
}
transformed parameters {
  vector[B] scale = rep_vector(coefficient_scale, B);
  vector[P] beta = unwhiten(z, scale, block_size, information, score, rotation, coupling);
  vector[scales - 1] long_share = inv_logit(w);
  vector[C] free = off_ridge
                   + each_series(products(u, w, u_bounds, w_bounds, ridge_terms[1], ridge_w_terms),
                                 chebyshev(v, v_bounds, ridge_terms[2]), ridge);
  #include fast/include/gp_covariance.stan
}
model {
  matrix[K, u_nodes] Tu = products(u, w, u_bounds, w_bounds, u_nodes, w_nodes);
  matrix[K, x_nodes * k_nodes] Tv = noise_polynomials(sigma, tau, least_variance, variance_span, k_bounds,
                                      k_nodes, x_bounds, x_nodes);
  vector[K] log_s = log(sigma) + each_series(Tu, Tv, L_series) / 2;
  vector[sum(n_columns)] c = append_row(1, -beta)[column];

  target += unwhiten_log_det(scale, block_size, information) + covariance_jacobian;
  target += sum(log(long_share) + log1m(long_share));
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(interpolated_clusters, groups, 1, c, log_s, Tu, Tv, n, n_columns, c_at, n_terms,
                       w_series, w_at, S_matrices, S_at);
}
