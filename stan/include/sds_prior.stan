// The prior on standard deviations: half-normal; or, where a shape and a scale are given,
// inverse gamma on their squares, as Heaton, Christensen and Terres have it.
real sds_prior_lpdf(vector x, data real prior_scale, data vector shape_and_scale) {
  if (shape_and_scale[1] > 0) {
    return inv_gamma_lpdf(square(x) | shape_and_scale[1], shape_and_scale[2]) + sum(log(2 * x));
  }
  return normal_lpdf(x | 0, prior_scale);
}
