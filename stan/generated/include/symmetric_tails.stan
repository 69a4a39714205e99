// The noise is symmetric, so every probability can be taken from the lower tail, which keeps its digits.
real log_at_least(data real y, real eta, data real variance, vector psi) {
  return log_at_most(-y, -eta, variance, psi);
}

real log_between(data real low, data real high, real eta, data real variance, vector psi) {
  if (eta < low) {
    return log_diff_exp(log_at_least(low, eta, variance, psi), log_at_least(high, eta, variance, psi));
  }
  return log_diff_exp(log_at_most(high, eta, variance, psi), log_at_most(low, eta, variance, psi));
}
