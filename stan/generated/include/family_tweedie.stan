// A draw from the family: the sum of a Poisson number of gamma amounts.
real family_rng(real eta, data real exposure, vector psi) {
  real p = psi[1];
  real mu = exposure * exp(eta);
  int amounts = poisson_rng(pow(mu, 2 - p) / ((2 - p) * psi[2]));
  real total = 0;
  if (amounts > 0) {
    total = gamma_rng(amounts * (2 - p) / (p - 1), pow(mu, 1 - p) / ((p - 1) * psi[2]));
  }
  return total;
}
