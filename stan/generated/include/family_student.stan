// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(data real y, real eta, data real variance, vector psi) {
  return student_t_lpdf(y | 4, eta, sqrt(square(sum(psi)) + variance));
}

real log_at_most(data real y, real eta, data real variance, vector psi) {
  return student_t_lcdf(y | 4, eta, sqrt(square(sum(psi)) + variance));
}

real family_rng(real eta, data real variance, vector psi) {
  return student_t_rng(4, eta, sqrt(square(sum(psi)) + variance));
}

#include generated/include/symmetric_tails.stan
