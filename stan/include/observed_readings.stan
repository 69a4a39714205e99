// The likelihood of readings, up to a constant. A censored reading is a parameter: it lies `beyond` its
// bound, or in a range, with the odds `beyond` between its two ends.
#include include/observed.stan

// Each row's reading less y[1].
vector excess(data array[] vector y, data array[] int n_bounded, vector beyond) {
  int a = n_bounded[1];
  int b = a + n_bounded[2];
  int c = b + n_bounded[3];
  vector[rows(y[1])] found = rep_vector(0, rows(y[1]));
  if (a > 0) {
    found[1 : a] = -beyond[1 : a];
  }
  if (b > a) {
    found[a + 1 : b] = beyond[a + 1 : b];
  }
  if (c > b) {
    found[b + 1 : c] = (y[2, b + 1 : c] - y[1, b + 1 : c]) ./ (1 + inv(beyond[b + 1 : c]));
  }
  return found;
}

real observed_lpdf(data array[] vector y, vector eta, data vector known, data array[] int n_bounded,
                   vector tau, vector beyond) {
  if (rows(beyond) == 0) {
    return exact_lpdf(y[1] | eta, known, sum(tau));
  }
  real total = exact_lpdf(y[1] | eta - excess(y, n_bounded, beyond), known, sum(tau));
  if (n_bounded[3] > 0) {
    total -= 2 * sum(log1p(tail(beyond, n_bounded[3])));  // The Jacobian.
  }
  return total;
}
