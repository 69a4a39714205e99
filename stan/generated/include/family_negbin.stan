// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(int y, real eta, data real exposure, int trials, vector psi) {
  return neg_binomial_2_log_lpmf(y | eta + log(exposure), shape_of(psi));
}

real log_above(int y, real eta, data real exposure, int trials, vector psi) {
  return neg_binomial_2_lccdf(y | exposure * exp(eta), shape_of(psi));
}

real family_rng(real eta, data real exposure, int trials, vector psi) {
  return neg_binomial_2_log_rng(eta + log(exposure), shape_of(psi));
}
