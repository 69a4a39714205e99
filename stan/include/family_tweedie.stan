// Zero or positive values with mean mu = exposure * exp(eta), and variance phi mu^p. psi holds p, and then phi.
// The values and the exposures come divided by the mean value, so that phi has no unit.
#include include/entries.stan
#include include/tweedie_series.stan

real family_lpdf(data vector y, vector eta, data vector exposure, vector psi) {
  real p = psi[1];
  real phi = psi[2];
  vector[rows(y)] log_mu = eta + log(exposure);
  real total = (dot_product(y, exp((1 - p) * log_mu)) / (1 - p) - sum(exp((2 - p) * log_mu)) / (2 - p)) / phi;
  int n_positive = count_positive(y);
  if (n_positive > 0) {
    total += log_normaliser(head(sort_desc(y), n_positive), p, phi);
  }
  return total;
}

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return 0;
}
real family_shift(vector psi) {
  return 0;
}

// No row is censored.
vector censored_shift(data array[] vector y, data array[] int n_bounded, vector excess) {
  return rep_vector(0, rows(y[1]));
}
real censored_lpdf(data array[] vector y, vector eta, data vector exposure, data array[] int n_bounded,
                   vector psi, vector excess) {
  return family_lpdf(y[1] | eta, exposure, psi);
}

#include include/observed.stan
