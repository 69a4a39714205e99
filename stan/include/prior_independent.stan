// Independent basis coefficients. To change the prior, include another prior_*.stan instead of
// this one: each gives the log joint density of eta and its scale.
#include include/sd_prior.stan

real joint_eta_prior(vector eta, real scale, data matrix root, data real prior_scale, int inverse_gamma) {
  return normal_lpdf(eta | 0, scale) + sd_prior_lpdf(scale | prior_scale, inverse_gamma);
}

#include include/levels.stan
