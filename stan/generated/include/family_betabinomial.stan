// The family's log probabilities, with their constants, and a draw from it.
#include generated/include/summed.stan

real family_rng(real eta, data real exposure, int trials, vector psi) {
  real precision = precision_of(psi);
  return beta_binomial_rng(trials, precision * inv_logit(eta), precision * inv_logit(-eta));
}
