// The baseline with no spatial term, where rows share locations:
//   y ~ normal(X beta + delta[location], tau^2 I + diag(V)),  delta ~ normal(0, sigma^2 I)
// delta is integrated out. The response and the covariates are standardised. Threads share out the locations.
functions {
  #include include/totals.stan

  real locations_lpmf(array[] int locations, int start, int end, data vector y, data matrix X, data vector V,
                      data array[] int location, data array[] int location_starts, vector beta, real sigma,
                      real tau) {
    int a = location_starts[start];
    int b = location_starts[end + 1] - 1;
    array[size(locations) + 1] int starts = from_one(location_starts[start : end + 1]);
    vector[b - a + 1] residual = y[a : b] - X[a : b] * beta;
    vector[b - a + 1] precision = inv(square(tau) + V[a : b]);
    vector[size(locations)] location_precision = totals(precision, starts);
    vector[size(locations)] location_mean = totals(precision .* residual, starts) ./ location_precision;
    vector[b - a + 1] deviation = residual - location_mean[from_one(location[a : b])];
    real of_means = normal_lpdf(location_mean | 0, sqrt(square(sigma) + inv(location_precision)));
    real log_determinant = sum(log(precision)) - sum(log(location_precision));
    return of_means + 0.5 * (log_determinant - dot_product(precision, square(deviation)));
  }
}
data {
  int<lower=1> N, P, S; // rows, columns of X with the intercept, and locations
  vector[N] y; // the rows are in the order of their locations
  matrix[N, P] X;
  vector<lower=0>[N] V; // known error variances, or 0
  array[N] int location;
  array[S + 1] int location_starts;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale;
}
transformed data {
  array[S] int locations = linspaced_int_array(S, 1, S);
}
parameters {
  vector[P] beta;
  real<lower=0> total; // few repeats fix sigma^2 + tau^2 far better than either
  real<lower=0, upper=1> share;
}
transformed parameters {
  real sigma = total * sqrt(share);
  real tau = total * sqrt(1 - share);
}
model {
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += log(total) - 0.5 * log(share * (1 - share)); // the Jacobian
  target += reduce_sum(locations_lpmf, locations, 1, y, X, V, location, location_starts, beta, sigma, tau);
}
