// The baseline with no spatial term, where rows share places:
//   y ~ normal(X beta + delta[place], tau^2 I + diag(V)),  delta ~ normal(0, sigma^2 I)
// delta is integrated out. The response and the covariates are standardised.
functions {
  #include include/totals.stan
}
data {
  int<lower=1> N, P, S;                   // rows, columns of X with the intercept, and places
  vector[N] y;                            // the rows are in the order of their places
  matrix[N, P] X;
  vector<lower=0>[N] V;                   // known error variances, or 0
  array[N] int place;
  array[S + 1] int place_starts;
  real<lower=0> coefficient_width, sigma_width, tau_width;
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
  vector[S] place_precision = totals(precision, place_starts);
  vector[S] place_mean = totals(precision .* residual, place_starts) ./ place_precision;

  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += log(total) - 0.5 * log(share * (1 - share));   // the Jacobian

  // The places' means, and then the rows about them.
  target += normal_lpdf(place_mean | 0, sqrt(square(sigma) + inv(place_precision)));
  target += 0.5 * (sum(log(precision)) - sum(log(place_precision))
                   - dot_product(precision, square(residual - place_mean[place])));
}
