// Negative binomial counts with extra zeros, and the overall mean exposure * exp(eta). psi holds tau, as in
// family_negbin.stan, and then their probability.
#include include/zero_inflated.stan

real shape_of(vector psi) {
  return 1 / (square(psi[1]) + 1e-8); // The floor keeps it finite.
}

vector log_masses(data vector y, vector eta, data vector exposure, vector psi) {
  real shape = shape_of(psi);
  vector[rows(y)] log_odds = eta + log(exposure) - (family_shift(psi) + log(shape));
  vector[rows(y)] ways = lgamma(y + shape) - lgamma(shape) - lgamma(y + 1);
  return with_extra_zeros(y, ways + y .* log_odds - (y + shape) .* log1p_exp(log_odds), psi);
}

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return psi[1];
}

#include include/observed_summed.stan
