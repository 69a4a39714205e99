// Successes among some trials, each with the log odds eta.
real family_lpdf(data vector y, vector eta, data vector trials, vector psi) {
  return dot_product(y, eta) - dot_product(trials, log1p_exp(eta));
}

// For censored rows: see observed_counts.stan.
vector log_rate(vector eta) {
  return log_inv_logit(eta);
}
vector odds(vector eta, data vector trials, vector psi) {
  return exp(fmin(eta + log(trials), 40));
}
vector odds_factor(data vector k, data vector trials, vector psi) {
  return (trials + 1 - k) ./ (trials .* k);
}
vector threshold_size(data vector trials) {
  return trials + 1;
}
vector threshold_mode(data vector k, data vector trials) {
  return log(k ./ (trials + 1 - k));
}
vector threshold_sd(data vector k, data vector trials, vector psi) {
  return sqrt(inv(k) + inv(trials + 1 - k));
}

#include include/observed_counts.stan
