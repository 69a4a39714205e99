// Counts that are 0 with an extra probability, which is the last of psi. eta is the log of the overall rate, so
// the other counts have the log rate eta - family_shift(psi).
real family_shift(vector psi) {
  return log1m(psi[rows(psi)]);
}

// Each row's log probability, from the one that it has among those other counts.
vector with_extra_zeros(data vector y, vector of_counts, vector psi) {
  real extra = psi[rows(psi)];
  vector[rows(y)] counted = family_shift(psi) + of_counts;
  return fmin(y, 1) .* counted + fdim(1, y) .* log(extra + exp(counted));
}
