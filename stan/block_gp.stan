// A Gaussian process seen through its averages over areas, or at points (Gotway and Young 2007):
//   y ~ normal(X beta, sigma^2 R(a) + diag(tau^2 nugget_weight + V))
// R[i, j] is the mean correlation between a point of support i and a point of support j.
// The nugget averages out in large areas: nugget_weight is 1 for a point or an area of mean size.
// The response and the covariates are standardised. Threads share out the blocks.
functions {
  #include include/balanced_order.stan
  #include include/totals.stan

  // The correlation at distances t, in scales, for smoothness nu = 1/2, 3/2, 5/2 or infinity.
  vector correlation(vector t, data real nu) {
    if (nu < 1) {
      return exp(-t);
    } else if (nu < 2) {
      return (1 + t) .* exp(-t);
    } else if (nu < 3) {
      return (1 + t + square(t) / 3) .* exp(-t);
    }
    return exp(-square(t));
  }

  real blocks_lpmf(array[] int blocks, int start, int end, data vector y, vector mu, vector R_at_distance,
                   data vector share, data array[] int share_column, data array[] int share_row_start,
                   data array[,] int pair, array[] int first, array[] int last, real sigma, vector noise) {
    real total = 0;
    for (k in blocks) {
      int a = first[k];
      int b = last[k];
      int n = b - a + 1;
      // The block's pairs are consecutive, from p to q, and their shares go from s to t.
      array[n * n] int entry = to_array_1d(pair[a : b, 1 : n]);
      int p = min(entry);
      int q = max(entry);
      int s = share_row_start[p];
      int t = share_row_start[q + 1] - 1;
      vector[q - p + 1] R = totals(share[s : t] .* R_at_distance[share_column[s : t]],
                                   from_one(share_row_start[p : q + 1]));
      matrix[n, n] C = square(sigma) * to_matrix(R[from_one(entry)], n, n);
      matrix[n, n] L = cholesky_decompose(add_diag(C, noise[a : b]));
      total += multi_normal_cholesky_lpdf(y[a : b] | mu[a : b], L);
    }
    return total;
  }
}
data {
  int<lower=1> N, K, P; // sources, independent blocks, and columns of X
  vector[N] y;
  matrix[N, P] X;
  vector<lower=0>[N] V, nugget_weight;
  array[K] int first, last; // each block's sources
  // Each pair of sources in a block, as the share of their pairs of points at each distance.
  int<lower=1> largest_block, n_pairs, n_distances, n_shares;
  array[N, largest_block] int pair;
  vector[n_distances] d;
  vector[n_shares] share; // a sparse matrix by rows, pairs by distances
  array[n_shares] int share_column;
  array[n_pairs + 1] int share_row_start;
  vector[2] log_a_bounds;
  real<lower=0> nu, coefficient_scale, sigma_scale, tau_scale, jitter;
}
transformed data {
  array[K] int blocks = balanced_order(first, last);
}
parameters {
  vector[P] beta;
  real<lower=0> sigma, tau;
  real<lower=log_a_bounds[1], upper=log_a_bounds[2]> log_a; // uniform
}
model {
  vector[n_distances] R_at_distance = correlation(d / exp(log_a), nu);
  vector[N] noise = square(tau) * nugget_weight + V + jitter * square(sigma);
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  tau ~ normal(0, tau_scale);
  target += reduce_sum(blocks_lpmf, blocks, 1, y, X * beta, R_at_distance, share, share_column,
                       share_row_start, pair, first, last, sigma, noise);
}
