// Counts with mean exposure * exp(eta). To change the family, include another family_*.stan.
real family_lpdf(data vector y, vector eta, data vector exposure, real tau, int side) {
  vector[rows(y)] mu = exposure .* exp(eta);
  if (side < 0) {
    return gamma_lccdf(mu | y + 1, 1);
  } else if (side > 0) {
    return gamma_lcdf(mu | y, 1);
  }
  return dot_product(y, eta) - sum(mu);
}

#include include/observed.stan
