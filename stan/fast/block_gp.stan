// The fast form of ../block_gp.stan: the same posterior. Each entry of R is a smooth function of
// the log scale, and arrives as its Chebyshev series.
functions {
  #include fast/include/offsets.stan
  #include fast/include/chebyshev.stan

  real some_blocks(array[] int blocks, int start, int end, vector residual, vector covariance, vector noise,
                   data array[] int n, data array[] int row_at, data array[] int pair,
                   data array[] int pair_at) {
    real total = 0;
    for (k in start : end) {
      matrix[n[k], n[k]] C = to_matrix(covariance[pair[pair_at[k] + 1 : pair_at[k + 1]]], n[k], n[k]);
      matrix[n[k], n[k]] factor = cholesky_decompose(add_diag(C, segment(noise, row_at[k] + 1, n[k])));
      vector[n[k]] white = mdivide_left_tri_low(factor, segment(residual, row_at[k] + 1, n[k]));
      total += std_normal_lpdf(white) - sum(log(diagonal(factor)));
    }
    return total;
  }
}
data {
  int<lower=1> K;
  int<lower=1> P; // the intercept and the covariates
  array[K] int<lower=1> n;
  vector[sum(n)] y;
  matrix[sum(n), P] X;
  vector<lower=0>[sum(n)] V;
  vector<lower=0>[sum(n)] nugget_weight;

  int<lower=1> n_pairs;
  int<lower=1> n_nodes;
  matrix[n_pairs, n_nodes] R_series;
  array[sum(times(n, n))] int pair; // the pair behind each entry of each block's matrix

  vector[2] log_a_bounds;
  real<lower=0> coefficient_scale;
  real<lower=0> sigma_scale;
  real<lower=0> tau_scale;
}
transformed data {
  array[K] int blocks = linspaced_int_array(K, 1, K);
  array[K + 1] int row_at = offsets(n);
  array[K + 1] int pair_at = offsets(times(n, n));
}
parameters {
  vector[P] beta;
  real<lower=0> sigma;
  real<lower=0> tau;
  real<lower=log_a_bounds[1], upper=log_a_bounds[2]> log_a; // uniform
}
model {
  vector[n_nodes] T_scale = chebyshev([log_a]', log_a_bounds, n_nodes)[1]';
  vector[n_pairs] covariance = R_series * (square(sigma) * T_scale);

  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(some_blocks, blocks, 1, y - X * beta, covariance,
                       square(tau) * nugget_weight + V, n, row_at, pair, pair_at);
}
