// The family's log probabilities, with their constants, and a draw from it.
real log_exactly(data real y, real eta, data real variance, real tau) {
  return normal_lpdf(y | eta, sqrt(square(tau) + variance));
}

real log_at_most(data real y, real eta, data real variance, real tau) {
  return normal_lcdf(y | eta, sqrt(square(tau) + variance));
}

real family_rng(real eta, data real variance, real tau) {
  return normal_rng(eta, sqrt(square(tau) + variance));
}

#include generated/include/symmetric_tails.stan
