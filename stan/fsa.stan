// FSA, the full-scale approximation on rectangular blocks (Heaton, Christensen and Terres 2017):
//   y[k] ~ normal(X[k] beta + H[k] eta, sigma^2 R(d0) + tau^2 I + diag(V[k]))
// Blocks are independent given eta, and share one mean and one covariance.
// The response and the covariates are standardised. Threads share out the blocks.
functions {
  #include include/balanced_order.stan
  #include include/process.stan

  #include include/prior_independent.stan

  #include include/sds_prior.stan

  real blocks_lpmf(array[] int blocks, int start, int end, data vector y, vector mu,
                   data array[] vector location, data vector V, array[] int first, array[] int last,
                   real sigma, real d0, real tau, data real nu) {
    real total = 0;
    for (k in blocks) {
      int a = first[k];
      int b = last[k];
      total += process_lpdf(y[a : b] | mu[a : b], location[a : b], V[a : b], sigma, d0, tau, nu);
    }
    return total;
  }
}
data {
  int<lower=1> N, K, P; // rows, blocks, and columns of X with the intercept
  vector[N] y;
  matrix[N, P] X;
  array[N] vector[2] location;
  vector<lower=0>[N] V; // known error variances, or 0
  array[K] int first, last; // each block's rows
  int<lower=1> G, L; // basis functions, and their levels
  matrix[N, G] H;
  array[G] int level;
  array[L] int level_size;
  int<lower=0> n_roots, roots_size; // what the MI and Givens priors need
  vector[roots_size] roots;
  real<lower=0> eta_scale;
  int<lower=0, upper=1> inverse_gamma;
  real nu; // the smoothness of R
  vector[2] d0_bounds, tau_over_sigma;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale, least_sigma;
  vector[2] sigma_gamma, tau_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  array[K] int blocks = balanced_order(first, last);
}
parameters {
  vector<lower=0>[L] eta_sd;
  vector<multiplier=eta_sd[level]>[G] eta;
  vector[P] beta;
  real<lower=least_sigma> sigma;
  real<lower=sigma * tau_over_sigma[1], upper=sigma * tau_over_sigma[2]> tau;
  real<lower=d0_bounds[1], upper=d0_bounds[2]> d0; // uniform
}
model {
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta ~ normal(0, coefficient_scale);
  [sigma]' ~ sds_prior(sigma_scale, sigma_gamma);
  [tau]' ~ sds_prior(tau_scale, tau_gamma);
  target += reduce_sum(blocks_lpmf, blocks, 1, y, X * beta + H * eta, location, V, first, last, sigma, d0,
                       tau, nu);
}
