// Observations with heavy-tailed noise: Student's t with 4 degrees of freedom.
real family_lpdf(data vector y, vector eta, data vector variance, vector psi) {
  return student_t_lpdf(y | 4, eta, sqrt(square(sum(psi)) + variance));
}

#include include/observed_continuous.stan
