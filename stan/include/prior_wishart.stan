// The inverse Wishart prior, Q ~ IW(r + 2, prior_scale^2 I), with Q integrated out. Then eta is
// multivariate t with 3 degrees of freedom: a normal whose variance scale^2 is inverse gamma.
#include include/sd_prior.stan

real joint_eta_prior(vector eta, real scale, data matrix root, data real prior_scale, int inverse_gamma) {
  return normal_lpdf(eta | 0, scale) + inv_gamma_lpdf(square(scale) | 1.5, 0.5 * square(prior_scale))
         + log(2 * scale);
}

#include include/levels.stan
