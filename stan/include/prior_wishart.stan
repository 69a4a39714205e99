// The inverse Wishart prior, Q ~ IW(r + 2, width^2 I), with Q integrated out. Then eta is
// multivariate t with 3 degrees of freedom: a normal whose variance scale^2 is inverse gamma.
#include include/sd_prior.stan

real eta_prior_lpdf(vector eta, real scale, data matrix root, data real width, int inverse_gamma) {
  return normal_lpdf(eta | 0, scale)
         + inv_gamma_lpdf(square(scale) | 1.5, 0.5 * square(width)) + log(2 * scale);
}

#include include/levels.stan
