// Observations with normal noise: a nugget of sd tau, and a known variance. psi holds tau, or nothing.
real family_lpdf(data vector y, vector eta, data vector variance, vector psi) {
  return normal_lpdf(y | eta, sqrt(square(sum(psi)) + variance));
}

#include include/observed_continuous.stan
