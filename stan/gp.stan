// One stationary Gaussian process:
//   y ~ normal(X beta, sigma^2 R(d0) + tau^2 I + diag(V))
// d0 is the practical range. With two scales, a share of the variance goes to a long-range exponential.
// The density is a product over sets of rows: p(response rows | conditioning rows).
// One set with no conditioning rows is the dense density. A set for each location, conditioned on its nearest
// earlier locations, is Vecchia's approximation.
// The response and the covariates are standardised. Threads share out the sets.
functions {
  #include include/process.stan

  matrix process_covariance(data array[] vector location, real sigma, real d0, vector long_share,
                            data real nu, data real long_range) {
    if (rows(long_share) == 0) {
      return matern(location, sigma, d0, nu);
    }
    return matern(location, sigma * sqrt(1 - long_share[1]), d0, nu)
           + matern(location, sigma * sqrt(long_share[1]), long_range, 0.5);
  }

  real sets_lpmf(array[] int set, int start, int end, data vector y, vector mu, data array[] vector location,
                 data vector V, array[] int first, array[] int first_response, array[] int last, real sigma,
                 real d0, vector long_share, real tau, data real nu, data real long_range) {
    real total = 0;
    for (k in start : end) {
      int a = first[k];
      int b = last[k];
      int g = first_response[k] - a; // the number of conditioning rows
      matrix[b - a + 1, b - a + 1] C = process_covariance(location[a : b], sigma, d0, long_share, nu,
                                         long_range);
      matrix[b - a + 1, b - a + 1] L = cholesky_decompose(add_diag(C, square(tau) + V[a : b]));
      total += multi_normal_cholesky_lpdf(y[a : b] | mu[a : b], L);
      if (g > 0) {
        total -= multi_normal_cholesky_lpdf(y[a : a + g - 1] | mu[a : a + g - 1], L[1 : g, 1 : g]);
      }
    }
    return total;
  }
}
data {
  int<lower=1> N, K, M, P; // rows, sets, their entries, columns of X with the intercept
  vector[N] y;
  matrix[N, P] X;
  array[N] vector[2] location;
  vector<lower=0>[N] V; // known error variances, or 0
  array[M] int row; // the sets end to end, each with its conditioning rows first
  array[K] int first, first_response, last; // in `row`: where a set starts, its response rows start, it ends
  real nu; // the smoothness of R, or of its short scale
  int<lower=1, upper=2> scales;
  real<lower=0> long_range; // the practical range of the long scale, if there is one
  vector[2] d0_bounds, share_bounds, tau_over_sigma;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale, least_sigma;
}
transformed data {
  array[K] int sets = linspaced_int_array(K, 1, K);
  array[M] vector[2] set_location;
  for (i in 1 : M) {
    set_location[i] = location[row[i]];
  }
}
parameters {
  vector[P] beta;
  real<lower=least_sigma> sigma;
  real<lower=sigma * tau_over_sigma[1], upper=sigma * tau_over_sigma[2]> tau;
  real<lower=d0_bounds[1], upper=d0_bounds[2]> d0; // uniform
  vector<lower=share_bounds[1], upper=share_bounds[2]>[scales - 1] long_share; // uniform
}
model {
  vector[N] mu = X * beta;
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(sets_lpmf, sets, 1, y[row], mu[row], set_location, V[row], first, first_response,
                       last, sigma, d0, long_share, tau, nu, long_range);
}
