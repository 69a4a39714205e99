// The likelihood of a continuous response, up to a constant. A censored observation is a parameter: `excess`
// is its distance past its bound, or in a range the odds of its position between the two ends.
#include include/entries.stan

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return sum(psi);
}
real family_shift(vector psi) {
  return 0;
}

// Each row's observation less y[1].
vector censored_shift(data array[] vector y, data array[] int n_bounded, vector excess) {
  int a = n_bounded[1];
  int b = a + n_bounded[2];
  int c = b + n_bounded[3];
  vector[rows(y[1])] found = rep_vector(0, rows(y[1]));
  if (c > 0) {
    vector[b] past_a_bound = append_row(-entries(excess, 0, a), entries(excess, a, b - a));
    vector[c - b] in_a_range = entries(y[2] - y[1], b, c - b) ./ (1 + inv(entries(excess, b, c - b)));
    found = append_row(append_row(past_a_bound, in_a_range), rep_vector(0, rows(y[1]) - c));
  }
  return found;
}

real censored_lpdf(data array[] vector y, vector eta, data vector size_or_variance, data array[] int n_bounded,
                   vector psi, vector excess) {
  real total = family_lpdf(y[1] | eta - censored_shift(y, n_bounded, excess), size_or_variance, psi);
  if (n_bounded[3] > 0) {
    total -= 2 * sum(log1p(tail(excess, n_bounded[3])));  // The Jacobian.
  }
  return total;
}

#include include/observed.stan
