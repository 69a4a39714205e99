// The multiscale model of Bradley, Wikle and Holan (2017), for a point or an area u:
//   Z(u) ~ normal(x(u) beta + psi(u) eta + delta(u), V(u))
// delta(u) averages xi over the finest units that u covers. The prior on eta is the one included:
// prior_mi.stan, prior_givens.stan or prior_wishart.stan.
// The response and the covariates are standardised. Threads share out the observations.
functions {
  #include include/prior_mi.stan

  real observations_lpdf(array[] real Z, int start, int end, data matrix X, data matrix Psi, data matrix H,
                         data vector V, vector beta, vector eta, vector xi) {
    vector[size(Z)] Y = X[start : end] * beta + Psi[start : end] * eta + H[start : end] * xi;
    return normal_lpdf(Z | Y, sqrt(V[start : end]));
  }
}
data {
  int<lower=1> N, P, r, n_B; // observations, columns of X, functions, finest units
  array[N] real Z;
  vector<lower=0>[N] V; // known error variances
  matrix[N, P] X;
  matrix[N, r] Psi; // the basis, orthonormal over the domain
  matrix[N, n_B] H; // the share of each observation in each finest unit
  int<lower=0> n_roots; // 1 for MI, 35 for Givens, 0 for Wishart
  matrix[n_roots * r, r] root;
  real<lower=0> coefficient_scale, eta_scale, sigma_scale;
  int<lower=0, upper=1> inverse_gamma;
}
parameters {
  vector[P] beta;
  real<lower=0> eta_sd;
  vector[r] eta;
  real<lower=0> sigma;
  vector[n_B] xi;
}
model {
  beta ~ normal(0, coefficient_scale);
  target += joint_eta_prior(eta, eta_sd, root, eta_scale, inverse_gamma);
  sigma ~ sd_prior(sigma_scale, inverse_gamma);
  xi ~ normal(0, sigma);
  target += reduce_sum(observations_lpdf, Z, 1, X, Psi, H, V, beta, eta, xi);
}
