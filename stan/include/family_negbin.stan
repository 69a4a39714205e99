// Overdispersed counts with mean mu = exposure * exp(eta), and variance mu + (tau mu)^2.
real family_lpdf(data vector y, vector eta, data vector exposure, real tau, int side) {
  real shape = 1 / (square(tau) + 1e-8);  // The floor keeps the tail probabilities computable.
  vector[rows(y)] log_odds = eta + log(exposure) - log(shape);
  if (side < 0) {
    return beta_lccdf(inv_logit(log_odds) | y + 1, shape);
  } else if (side > 0) {
    return beta_lcdf(inv_logit(log_odds) | y, shape);
  }
  return sum(lchoose(y + shape - 1, y)) + dot_product(y, log_odds)
         - dot_product(y + shape, log1p_exp(log_odds));
}

#include include/observed.stan
