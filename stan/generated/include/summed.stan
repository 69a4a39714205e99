// The log probabilities of a family that has log_masses.
real log_exactly(int y, real eta, data real exposure, int trials, vector psi) {
  return family_lpdf(rep_vector(y, 1) | rep_vector(eta, 1), rep_vector(exposure, 1), psi);
}

real log_above(int y, real eta, data real exposure, int trials, vector psi) {
  real up_to = negative_infinity();
  for (count in 0 : y) {
    up_to = log_sum_exp(up_to, log_exactly(count, eta, exposure, trials, psi));
  }
  return log1m_exp(up_to);
}
