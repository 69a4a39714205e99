// FR, the fixed-rank model (Heaton, Christensen and Terres 2017, section 4):
//   y ~ normal(X beta + H eta, tau^2 I)
// The rows come in tiles, each of which touches few columns of H.
// The first column of X is the intercept. The response and the covariates are standardised.
functions {
  #include include/offsets.stan
  #include include/whitening.stan
  #include include/basis_prior.stan

  real rowwise_tiles(array[] int tiles, int start, int end, vector c, real tau,
                     data array[] int n, data array[] int width, data array[] int c_at,
                     data vector Z, data array[] int Z_at) {
    real total = 0;
    for (k in start : end) {
      vector[width[k]] ck = segment(c, c_at[k] + 1, width[k]);
      total += normal_lpdf(part(Z, Z_at, k, n[k], width[k]) * ck | 0, tau);
    }
    return total;
  }

  // The same likelihood from each tile's Z'Z, at a cost that does not depend on n.
  real tabulated_tiles(array[] int tiles, int start, int end, vector c, real tau,
                       data array[] int n, data array[] int width, data array[] int c_at,
                       data vector ZtZ, data array[] int ZtZ_at) {
    real squares = 0;
    for (k in start : end) {
      vector[width[k]] ck = segment(c, c_at[k] + 1, width[k]);
      squares += dot_product(ck, part(ZtZ, ZtZ_at, k, width[k], width[k]) * ck);
    }
    return -sum(n[start : end]) * (log(tau) + 0.5 * log(2 * pi())) - 0.5 * squares / square(tau);
  }
}
data {
  #include include/design_data.stan
  vector[sum(times(width, width))] ZtZ;
  #include include/basis_data.stan
  #include include/whitening_data.stan
  matrix[P, sum(level_size)] confounding;   // H's regression on X if orthogonalised, else 0
}
transformed data {
  int G = sum(level_size);
  array[K] int tiles = linspaced_int_array(K, 1, K);
  array[K + 1] int c_at = offsets(width);
  array[K + 1] int Z_at = offsets(times(n, width));
  array[K + 1] int ZtZ_at = offsets(times(width, width));
}
parameters {
  vector[G + P] z;
  vector<lower=0>[n_levels] eta_sd;
  real<lower=0> tau;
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
  vector[sum(width)] c = append_row(1, -append_row(beta - confounding * eta, eta))[column];

  target += unwhiten_log_det(scale, block_size, information);
  eta ~ basis_prior(eta_sd, level_size, eta_prior, n_roots, roots, eta_width, inverse_gamma);
  beta ~ normal(0, coefficient_width);
  tau ~ normal(0, tau_width);

  if (exact == 1) {
    target += reduce_sum(rowwise_tiles, tiles, 1, c, tau, n, width, c_at, Z, Z_at);
  } else {
    target += reduce_sum(tabulated_tiles, tiles, 1, c, tau, n, width, c_at, ZtZ, ZtZ_at);
  }
}
