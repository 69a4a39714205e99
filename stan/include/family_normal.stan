// Observations with normal noise: a nugget of sd tau, and a known variance.
real family_lpdf(data vector y, vector eta, data vector variance, real tau) {
  return normal_lpdf(y | eta, sqrt(square(tau) + variance));
}

#include include/observed_continuous.stan
