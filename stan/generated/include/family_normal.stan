// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(data real y, real eta, data real variance, vector psi) {
  return normal_lpdf(y | eta, sqrt(square(sum(psi)) + variance));
}

real log_at_most(data real y, real eta, data real variance, vector psi) {
  return normal_lcdf(y | eta, sqrt(square(sum(psi)) + variance));
}

real family_rng(real eta, data real variance, vector psi) {
  return normal_rng(eta, sqrt(square(sum(psi)) + variance));
}

#include generated/include/symmetric_tails.stan
