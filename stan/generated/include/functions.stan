// A value in the response's own unit, from one on the scale of the transform.
real untransformed(real z, int transform) {
  if (transform == 1) {
    return exp(z);
  } else if (transform == 2) {
    return inv_logit(z);
  }
  return z;
}

// The log Jacobian of the transform, where its result is z.
real log_slope(real z, int transform) {
  if (transform == 1) {
    return -z;
  } else if (transform == 2) {
    return log1p_exp(z) + log1p_exp(-z);
  }
  return 0;
}
