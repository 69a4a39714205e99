// The fast form of ../bradley.stan: the same posterior, with xi integrated out. For that, the
// observations arrive rotated into N independent rows, each of which holds exactly one unit's worth
// of xi. What they say outside those rows is free of xi, and arrives as a sum of squares.
// Where each area is a finest unit, the rows are the observations themselves.
functions {
  #include fast/include/offsets.stan
  #include fast/include/whitening.stan

  #include include/prior_mi.stan

  real some_rows(array[] real y, int start, int end, vector fitted, real sigma, data vector error_variance) {
    return normal_lpdf(y | fitted[start : end], sqrt(error_variance[start : end] + square(sigma)));
  }
}
data {
  #include fast/include/basis_data.stan
  #include fast/include/whitening_data.stan

  int<lower=1> N;
  int<lower=1> P; // the intercept and the covariates
  array[N] real y;
  vector<lower=0>[N] error_variance;
  matrix[N, level_size[1] + P] design; // [psi, x], with psi orthonormal over the domain
  matrix[level_size[1] + P + 1, level_size[1] + P + 1] remainder; // of [y, psi, x], weighted
  real<lower=0> coefficient_scale;
  real<lower=0> sigma_scale;
}
transformed data {
  int r = level_size[1];
}
parameters {
  vector[r + P] z;
  vector<lower=0>[1] eta_sd;
  real<lower=0> sigma;
}
transformed parameters {
  vector[2] scale = append_row(eta_sd, coefficient_scale);
  vector[r] eta;
  vector[P] beta;
  {
    vector[r + P] both = unwhiten(z, scale, block_size, information, score, rotation, coupling);
    eta = head(both, r);
    beta = tail(both, P);
  }
}
model {
  vector[r + P] theta = append_row(eta, beta);
  vector[r + P + 1] c = append_row(1, -theta);

  target += unwhiten_log_det(scale, block_size, information);
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta ~ normal(0, coefficient_scale);
  sigma ~ sd_prior(sigma_scale, inverse_gamma);

  target += reduce_sum(some_rows, y, 1, design * theta, sigma, error_variance);
  target += -0.5 * dot_product(c, remainder * c);
}
