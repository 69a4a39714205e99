// Poisson counts with extra zeros, and the overall mean exposure * exp(eta). psi holds their probability.
#include include/zero_inflated.stan

vector log_masses(data vector y, vector eta, data vector exposure, vector psi) {
  vector[rows(y)] log_mean = eta + log(exposure) - family_shift(psi);
  return with_extra_zeros(y, y .* log_mean - exp(log_mean) - lgamma(y + 1), psi);
}

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return 0;
}

#include include/observed_summed.stan
