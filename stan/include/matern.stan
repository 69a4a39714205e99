// The Matérn correlation at distances t, measured in scales, for smoothness 1/2, 3/2 or 5/2.
matrix matern(matrix t, data real smoothness) {
  if (smoothness < 1) {
    return exp(-t);
  } else if (smoothness < 2) {
    return (1 + t) .* exp(-t);
  }
  return (1 + t + square(t) / 3) .* exp(-t);
}
