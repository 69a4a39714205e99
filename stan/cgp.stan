// cGP, the clustered Gaussian process (Heaton, Christensen and Terres 2017, equation 1):
//   y[k] ~ normal(X[k] beta[k] + H[k] eta, sigma[k]^2 R(d0[k]) + tau[k]^2 I + diag(V[k]))
// d0 is the practical range. Clusters are independent given eta, which smooths the latent field across their
// borders. The response and the covariates are standardised. Threads share out the clusters.
functions {
  #include include/balanced_order.stan
  #include include/process.stan

  #include include/covariance_prior.stan

  #include include/prior_independent.stan

  real clusters_lpmf(array[] int clusters, int start, int end, data vector y, data matrix X,
                     data array[] vector location, data vector V, array[] int first, array[] int last,
                     vector H_eta, matrix beta, vector sigma, vector d0, vector tau, data real nu) {
    real total = 0;
    for (k in clusters) {
      int a = first[k];
      int b = last[k];
      total += process_lpdf(y[a : b] | X[a : b] * beta[ : , k] + H_eta[a : b], location[a : b], V[a : b],
                            sigma[k], d0[k], tau[k], nu);
    }
    return total;
  }
}
data {
  int<lower=1> N, K, P; // rows, clusters, and columns of X with the intercept
  vector[N] y;
  matrix[N, P] X;
  array[N] vector[2] location;
  vector<lower=0>[N] V; // known error variances, or 0
  array[K] int first, last; // each cluster's rows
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
  int<lower=0, upper=P> J; // how many coefficients differ by cluster: all, or none
  real<lower=0> coefficient_scale, spread_scale, sigma_scale, tau_scale, least_sigma, pooling;
  vector[2] sigma_gamma, tau_gamma, spread_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  array[K] int clusters = balanced_order(first, last);
}
parameters {
  vector<lower=0>[L] eta_sd;
  vector<multiplier=eta_sd[level]>[G] eta;
  vector[P] beta_mean;
  vector<lower=0>[J] beta_sd;
  matrix[J, K] beta_z;
  vector<lower=least_sigma>[K] sigma;
  vector<lower=sigma * tau_over_sigma[1], upper=sigma * tau_over_sigma[2]>[K] tau;
  vector<lower=d0_bounds[1], upper=d0_bounds[2]>[K] d0;
}
transformed parameters {
  matrix[P, K] beta = rep_matrix(beta_mean, K);
  beta[1 : J] += diag_pre_multiply(beta_sd, beta_z);
}
model {
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta_mean ~ normal(0, coefficient_scale);
  beta_sd ~ sds_prior(spread_scale, spread_gamma);
  to_vector(beta_z) ~ std_normal(); // so that beta[ : , k] ~ normal(beta_mean, beta_sd)
  target += joint_covariance_prior(sigma, tau, d0, sigma_scale, tau_scale, sigma_gamma, tau_gamma, pooling);
  target += reduce_sum(clusters_lpmf, clusters, 1, y, X, location, V, first, last,
                       H * eta, beta, sigma, d0, tau, nu);
}
