// Successes among trials whose shared chance is beta, with the mean inv_logit(eta). psi holds the correlation
// between two trials of a row.
real precision_of(vector psi) {
  return (1 - psi[1]) / (psi[1] + 1e-8); // The floor keeps it finite.
}

vector log_masses(data vector y, vector eta, data vector trials, vector psi) {
  real precision = precision_of(psi);
  vector[rows(y)] a = precision * inv_logit(eta);
  vector[rows(y)] b = precision * inv_logit(-eta);
  vector[rows(y)] ways = lgamma(trials + 1) - lgamma(y + 1) - lgamma(trials - y + 1);
  return ways + (lgamma(y + a) - lgamma(a)) + (lgamma(trials - y + b) - lgamma(b))
         - (lgamma(trials + precision) - lgamma(precision));
}

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return 0;
}
real family_shift(vector psi) {
  return 0;
}

#include include/observed_summed.stan
