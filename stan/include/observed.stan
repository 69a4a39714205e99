// The likelihood of exact rows, up to a constant. Threads share them out.
real rows_lpmf(array[] int row, int start, int end, data vector y, vector eta, data vector size_or_variance, real tau) {
  return family_lpdf(y[start : end] | eta[start : end], size_or_variance[start : end], tau);
}

real exact_lpdf(data vector y, vector eta, data vector size_or_variance, real tau) {
  return reduce_sum(rows_lpmf, linspaced_int_array(rows(y), 1, rows(y)), 1, y, eta, size_or_variance, tau);
}
