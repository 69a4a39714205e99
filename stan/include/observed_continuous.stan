// The likelihood of a continuous response, up to a constant. A censored observation is a parameter: `excess`
// is its distance past its bound, or in a range the odds of its position between the two ends.
#include include/observed.stan

// Each row's observation less y[1].
vector censored_shift(data array[] vector y, data array[] int n_bounded, vector excess) {
  int a = n_bounded[1];
  int b = a + n_bounded[2];
  int c = b + n_bounded[3];
  vector[rows(y[1])] found = rep_vector(0, rows(y[1]));
  if (a > 0) {
    found[1 : a] = -excess[1 : a];
  }
  if (b > a) {
    found[a + 1 : b] = excess[a + 1 : b];
  }
  if (c > b) {
    found[b + 1 : c] = (y[2, b + 1 : c] - y[1, b + 1 : c]) ./ (1 + inv(excess[b + 1 : c]));
  }
  return found;
}

real observed_lpdf(data array[] vector y, vector eta, data vector size_or_variance, data array[] int n_bounded,
                   vector tau, vector excess) {
  if (rows(excess) == 0) {
    return exact_lpdf(y[1] | eta, size_or_variance, sum(tau));
  }
  real total = exact_lpdf(y[1] | eta - censored_shift(y, n_bounded, excess), size_or_variance, sum(tau));
  if (n_bounded[3] > 0) {
    total -= 2 * sum(log1p(tail(excess, n_bounded[3])));  // The Jacobian.
  }
  return total;
}
