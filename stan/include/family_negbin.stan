// Overdispersed counts with mean mu = exposure * exp(eta), and variance mu + (tau mu)^2. psi holds tau.
real shape_of(vector psi) {
  return 1 / (square(psi[1]) + 1e-8); // The floor keeps it finite.
}

real family_lpdf(data vector y, vector eta, data vector exposure, vector psi) {
  real shape = shape_of(psi);
  vector[rows(y)] log_odds = eta + log(exposure) - log(shape);
  return sum(lchoose(y + shape - 1, y)) + dot_product(y, log_odds)
         - dot_product(y + shape, log1p_exp(log_odds));
}

// For censored rows: see observed_counts.stan.
vector log_rate(vector eta) {
  return eta;
}
vector odds(vector eta, data vector exposure, vector psi) {
  return inv_logit(eta + log(exposure) - log(shape_of(psi)));
}
vector odds_factor(data vector k, data vector exposure, vector psi) {
  return (k - 1 + shape_of(psi)) ./ k;
}
vector threshold_size(data vector exposure) {
  return exposure;
}
vector threshold_mode(data vector k, data vector exposure) {
  return log(k ./ exposure);
}
vector threshold_sd(data vector k, data vector exposure, vector psi) {
  return sqrt(inv(k) + square(psi[1]));
}

#include include/observed_counts.stan
