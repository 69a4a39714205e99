// Successes among some trials, each with the log odds eta.
real family_lpdf(data vector y, vector eta, data vector trials, real tau, int side) {
  if (side < 0) {
    return beta_lcdf(inv_logit(-eta) | trials - y, y + 1);
  } else if (side > 0) {
    return beta_lcdf(inv_logit(eta) | y, trials - y + 1);
  }
  return dot_product(y, eta) - dot_product(trials, log1p_exp(eta));
}

#include include/observed.stan
