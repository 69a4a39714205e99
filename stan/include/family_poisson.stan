// Counts with mean exposure * exp(eta). To change the family, include another family_*.stan.
real family_lpdf(data vector y, vector eta, data vector exposure, vector psi) {
  return dot_product(y, eta) - dot_product(exposure, exp(eta));
}

// For censored rows: see observed_counts.stan.
vector log_rate(vector eta) {
  return eta;
}
vector odds(vector eta, data vector exposure, vector psi) {
  return exp(fmin(eta + log(exposure), 40));
}
vector odds_factor(data vector k, data vector exposure, vector psi) {
  return inv(k);
}
vector threshold_size(data vector exposure) {
  return exposure;
}
vector threshold_mode(data vector k, data vector exposure) {
  return log(k ./ exposure);
}
vector threshold_sd(data vector k, data vector exposure, vector psi) {
  return inv_sqrt(k);
}

#include include/observed_counts.stan
