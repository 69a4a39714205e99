// Independent basis coefficients. To change the prior, include another prior_*.stan in place of
// this one: each gives the joint density of eta and its scale.
#include include/sd_prior.stan

real eta_prior_lpdf(vector eta, real scale, data matrix root, data real width, int inverse_gamma) {
  return normal_lpdf(eta | 0, scale) + sd_prior_lpdf(scale | width, inverse_gamma);
}

#include include/levels.stan
