// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(int y, real eta, data real exposure, int trials, vector psi) {
  return poisson_log_lpmf(y | eta + log(exposure));
}

real log_above(int y, real eta, data real exposure, int trials, vector psi) {
  return poisson_lccdf(y | exposure * exp(eta));
}

real family_rng(real eta, data real exposure, int trials, vector psi) {
  return poisson_log_rng(eta + log(exposure));
}
