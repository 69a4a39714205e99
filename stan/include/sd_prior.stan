// The prior on a standard deviation: half-normal, or Bradley's IG(1, 1) on its square.
real sd_prior_lpdf(real x, data real prior_scale, int inverse_gamma) {
  if (inverse_gamma == 1) {
    return inv_gamma_lpdf(square(x) | 1, 1) + log(2 * x);
  }
  return normal_lpdf(x | 0, prior_scale);
}
