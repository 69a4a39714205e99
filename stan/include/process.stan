// The Matérn covariance of smoothness nu = 1/2, 3/2 or 5/2, which falls to 0.05 at the practical range d0.
matrix matern(data array[] vector location, real sigma, real d0, data real nu) {
  if (nu < 1) {
    return gp_exponential_cov(location, sigma, d0 / 2.995732273553991);
  } else if (nu < 2) {
    return gp_matern32_cov(location, sigma, d0 * sqrt(3) / 4.743864518390579);
  }
  return gp_matern52_cov(location, sigma, d0 * sqrt(5) / 5.918649346310187);
}

// y ~ normal(mu, sigma^2 R(d0) + tau^2 I + diag(V))
real process_lpdf(vector y, vector mu, data array[] vector location, data vector V, real sigma, real d0,
                  real tau, data real nu) {
  matrix[rows(y), rows(y)] C = add_diag(matern(location, sigma, d0, nu), square(tau) + V);
  return multi_normal_cholesky_lpdf(y | mu, cholesky_decompose(C));
}
