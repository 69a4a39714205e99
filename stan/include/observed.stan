// The likelihood under any family, up to a constant. The first n_bounded[1] rows are known only to be at
// most y, and the next n_bounded[2] to be at least y. For those, a family of counts gives a tail
// probability, with a side of -1 or 1. A reading is a parameter instead: it lies `beyond` its bound.

real rows_lpmf(array[] int row, int start, int end, data vector y, vector eta, data vector known, real tau) {
  return family_lpdf(y[start : end] | eta[start : end], known[start : end], tau, 0);
}

// Threads share out the rows.
real observed_lpdf(data vector y, vector eta, data vector known, data array[] int n_bounded,
                   vector tau, vector beyond) {
  int N = rows(y);
  int a = rows(beyond) > 0 ? 0 : n_bounded[1];
  int b = rows(beyond) > 0 ? 0 : sum(n_bounded);
  vector[N] shifted = eta;
  if (rows(beyond) > 0) {
    vector[rows(beyond)] side = append_row(rep_vector(-1, n_bounded[1]), rep_vector(1, n_bounded[2]));
    shifted -= append_row(side .* beyond, rep_vector(0, N - rows(beyond)));
  }
  real total = reduce_sum(rows_lpmf, linspaced_int_array(N - b, 1, N - b), 1,
                          y[b + 1 : N], shifted[b + 1 : N], known[b + 1 : N], sum(tau));
  if (a > 0) {
    total += family_lpdf(y[1 : a] | eta[1 : a], known[1 : a], sum(tau), -1);
  }
  if (b > a) {
    total += family_lpdf(y[a + 1 : b] | eta[a + 1 : b], known[a + 1 : b], sum(tau), 1);
  }
  return total;
}
