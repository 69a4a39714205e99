// Overdispersed counts with mean mu = exposure * exp(eta), and variance mu + (tau mu)^2.
real shape_of(real tau) {
  return 1 / (square(tau) + 1e-8); // The floor keeps it finite.
}

real family_lpdf(data vector y, vector eta, data vector exposure, real tau) {
  real shape = shape_of(tau);
  vector[rows(y)] log_odds = eta + log(exposure) - log(shape);
  return sum(lchoose(y + shape - 1, y)) + dot_product(y, log_odds)
         - dot_product(y + shape, log1p_exp(log_odds));
}

// For censored rows: see observed_counts.stan.
vector log_rate(vector eta) {
  return eta;
}
vector odds(vector eta, data vector exposure, real tau) {
  return inv_logit(eta + log(exposure) - log(shape_of(tau)));
}
vector odds_factor(data vector k, data vector exposure, real tau) {
  return (k - 1 + shape_of(tau)) ./ k;
}
vector threshold_size(data vector exposure) {
  return exposure;
}
vector threshold_mode(data vector k, data vector exposure) {
  return log(k ./ exposure);
}
vector threshold_sd(data vector k, data vector exposure, real tau) {
  return sqrt(inv(k) + square(tau));
}

#include include/observed_counts.stan
