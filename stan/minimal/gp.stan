// A first Gaussian process, with an exponential covariance and a nugget.
data {
  int<lower=1> N, P; // observations, and columns of X with the intercept
  vector[N] y;
  matrix[N, P] X;
  array[N] vector[2] location;
  vector<lower=0>[2] d0_bounds;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale; // of the priors
}
parameters {
  vector[P] beta;
  real<lower=0> sigma; // the sd of the latent field
  real<lower=0> tau; // the sd of the nugget
  real<lower=d0_bounds[1], upper=d0_bounds[2]> d0; // the practical range, with a uniform prior
}
model {
  real length_scale = d0 / log(20); // so that the correlation at the distance d0 is 0.05
  matrix[N, N] C = gp_exponential_cov(location, sigma, length_scale);
  matrix[N, N] L = cholesky_decompose(add_diag(C, square(tau)));

  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  y ~ multi_normal_cholesky(X * beta, L);
}
