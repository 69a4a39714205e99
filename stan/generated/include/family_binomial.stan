// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(int y, real eta, data real exposure, int trials, vector psi) {
  return binomial_logit_lpmf(y | trials, eta);
}

real log_above(int y, real eta, data real exposure, int trials, vector psi) {
  return binomial_lccdf(y | trials, inv_logit(eta));
}

real family_rng(real eta, data real exposure, int trials, vector psi) {
  return binomial_rng(trials, inv_logit(eta));
}
