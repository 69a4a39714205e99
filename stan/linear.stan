// The baseline with no spatial term:
//   y ~ normal(X beta, tau^2 I + diag(V))
// The response and the covariates are standardised. Threads share out the rows.
functions {
  real rows_lpdf(array[] real y, int start, int end, data matrix X, data vector V, vector beta, real tau) {
    return normal_lpdf(y | X[start : end] * beta, sqrt(square(tau) + V[start : end]));
  }
}
data {
  int<lower=1> N, P; // rows, and columns of X with the intercept
  array[N] real y;
  matrix[N, P] X;
  vector<lower=0>[N] V; // known error variances, or 0
  real<lower=0> coefficient_scale, tau_scale;
}
parameters {
  vector[P] beta;
  real<lower=0> tau;
}
model {
  beta ~ normal(0, coefficient_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(rows_lpdf, y, 1, X, V, beta, tau);
}
