// FR, the fixed-rank model (Heaton, Christensen and Terres 2017, section 4):
//   y ~ normal(X beta + H eta + delta, tau^2 + V)
// Where stations have several observations, delta is each station's unstructured random effect.
// The response and the covariates are standardised. Threads share out the rows.
functions {
  #include include/prior_independent.stan
  #include include/sds_prior.stan

  real rows_lpdf(array[] real delta, int start, int end, data array[] real y, data matrix X, data matrix H,
                 data vector V, vector beta, vector eta, real tau) {
    vector[size(delta)] mu = X[start : end] * beta + H[start : end] * eta + to_vector(delta);
    return normal_lpdf(y[start : end] | mu, sqrt(square(tau) + V[start : end]));
  }
}
data {
  int<lower=1> N, P; // rows, and columns of X with the intercept
  array[N] real y;
  matrix[N, P] X;
  vector<lower=0>[N] V; // known error variances, or 0
  int<lower=0> S; // stations, or 0 if no location is observed twice
  array[N] int<lower=0, upper=S> station;
  int<lower=1> G, L; // basis functions, and their levels
  matrix[N, G] H;
  array[G] int level;
  array[L] int level_size;
  int<lower=0> n_roots, roots_size; // what the MI and Givens priors need
  vector[roots_size] roots;
  real<lower=0> eta_scale;
  int<lower=0, upper=1> inverse_gamma;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale;
  vector[2] sigma_gamma, tau_gamma; // inverse gammas instead of half-normals, or 0
}
parameters {
  vector<lower=0>[L] eta_sd;
  vector[G] eta;
  vector[P] beta;
  real<lower=0> tau;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] delta;
}
model {
  vector[N] delta_of_row = rep_vector(0, N);
  if (S > 0) {
    delta_of_row = delta[station];
    delta ~ normal(0, sigma[1]);
  }
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta ~ normal(0, coefficient_scale);
  sigma ~ sds_prior(sigma_scale, sigma_gamma);
  [tau]' ~ sds_prior(tau_scale, tau_gamma);
  target += reduce_sum(rows_lpdf, to_array_1d(delta_of_row), 1, y, X, H, V, beta, eta, tau);
}
