// The MI prior: eta is normal with precision root' * root / scale^2, which is an intrinsic CAR as
// the basis sees it, made proper. The determinant of root is a constant, and is left out.
#include include/sd_prior.stan

real eta_prior_lpdf(vector eta, real scale, data matrix root, data real width, int inverse_gamma) {
  return normal_lpdf(root * eta | 0, scale) + sd_prior_lpdf(scale | width, inverse_gamma);
}

#include include/levels.stan
