// The baseline with no spatial term, where rows share locations:
//   y ~ normal(X beta + delta[location], tau^2 I + diag(V)),  delta ~ normal(0, sigma^2 I)
// delta is integrated out. The response and the covariates are standardised.
functions {
  #include include/totals.stan
}
data {
  int<lower=1> N, P, S;                   // rows, columns of X with the intercept, and locations
  vector[N] y;                            // the rows are in the order of their locations
  matrix[N, P] X;
  vector<lower=0>[N] V;                   // known error variances, or 0
  array[N] int location;
  array[S + 1] int location_starts;
  real<lower=0> coefficient_scale, sigma_scale, tau_scale;
}
parameters {
  vector[P] beta;
  real<lower=0> total;                    // few repeats fix sigma^2 + tau^2 far better than either
  real<lower=0, upper=1> share;
}
transformed parameters {
  real sigma = total * sqrt(share);
  real tau = total * sqrt(1 - share);
}
model {
  vector[N] residual = y - X * beta;
  vector[N] precision = inv(square(tau) + V);
  vector[S] location_precision = totals(precision, location_starts);
  vector[S] location_mean = totals(precision .* residual, location_starts) ./ location_precision;

  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += log(total) - 0.5 * log(share * (1 - share));   // the Jacobian

  // The locations' means, and then the rows about them.
  target += normal_lpdf(location_mean | 0, sqrt(square(sigma) + inv(location_precision)));
  target += 0.5 * (sum(log(precision)) - sum(log(location_precision))
                   - dot_product(precision, square(residual - location_mean[location])));
}
