// The family's log probabilities, with their constants, and a draw from it.
#include generated/include/summed.stan

real family_rng(real eta, data real exposure, int trials, vector psi) {
  return (1 - bernoulli_rng(psi[1])) * poisson_log_rng(eta + log(exposure) - family_shift(psi));
}
