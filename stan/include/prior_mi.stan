// The MI prior: eta is normal with precision root' * root / scale^2, which is an intrinsic CAR as
// the basis sees it, made proper. The determinant of root is a constant, and is left out.
#include include/sd_prior.stan

real joint_eta_prior(vector eta, real scale, data matrix root, data real prior_scale, int inverse_gamma) {
  return normal_lpdf(root * eta | 0, scale) + sd_prior_lpdf(scale | prior_scale, inverse_gamma);
}

#include include/levels.stan
