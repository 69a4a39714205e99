// The family's log probabilities, with their constants, and a draw from it.
#include generated/include/summed.stan

real family_rng(real eta, data real exposure, int trials, vector psi) {
  real log_mean = eta + log(exposure) - family_shift(psi);
  return (1 - bernoulli_rng(psi[2])) * neg_binomial_2_log_rng(log_mean, shape_of(psi));
}
