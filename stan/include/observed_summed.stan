// The likelihood of counts, from a family's log_masses. Its only censored rows are short ranges, which come
// first and are summed term by term.
#include include/entries.stan

real family_lpdf(data vector y, vector eta, data vector size, vector psi) {
  return sum(log_masses(y, eta, size, psi));
}

// A range that is shorter than the widest repeats its last count, with a weight of 0.
real short_range_lpdf(data vector low, data vector high, int steps, vector eta, data vector size, vector psi) {
  vector[rows(low)] first = log_masses(low, eta, size, psi);
  vector[rows(low)] total = rep_vector(1, rows(low));
  for (step in 1 : steps) {
    vector[rows(low)] log_ratio = log_masses(fmin(low + step, high), eta, size, psi) - first;
    total += fmin(fdim(high - low + 1, step), 1) .* exp(fmin(log_ratio, 600));
  }
  return sum(first) + sum(log(total));
}

// No count is imputed.
vector censored_shift(data array[] vector y, data array[] int n_bounded, vector excess) {
  return rep_vector(0, rows(y[1]));
}

real censored_lpdf(data array[] vector y, vector eta, data vector size, data array[] int n_bounded,
                   vector psi, vector excess) {
  int N = rows(eta);
  int d = n_bounded[4];
  real total = 0;
  if (d > 0) {
    total += short_range_lpdf(y[1, 1 : d] | y[2, 1 : d], n_bounded[5], eta[1 : d], size[1 : d], psi);
  }
  if (N > d) {
    total += family_lpdf(y[1, d + 1 : N] | eta[d + 1 : N], size[d + 1 : N], psi);
  }
  return total;
}

#include include/observed.stan
