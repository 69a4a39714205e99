// The part of a positive Tweedie value's log density that its mean has no part in (Dunn and Smyth 2005). It is
// a series over the number of gamma amounts, whose terms peak at y^(2 - p) / ((2 - p) phi).

// The log of the series where it peaks late, up to a constant: a saddlepoint expansion to the second order.
// As p nears 2, the amounts' total shape x stays small, so Stirling's formula is not used for its gamma function.
vector saddlepoint(vector peak, real p) {
  vector[rows(peak)] x = (2 - p) / (p - 1) * (peak - p * (3 - p) / 4);
  vector[rows(peak)] stirling_error = lgamma(x) - (x - 0.5) .* log(x) + x - 0.5 * log(2 * pi());
  vector[rows(peak)] corrections = (p + 1) / 24 + 3 * (p - 1) * (stirling_error - inv(12 * x));
  return peak / (p - 1) + 0.5 * log(peak) - stirling_error - corrections ./ peak;
}

// Up to a peak at 24, the first 56 terms are summed by Horner's rule, and the expansion continues from there.
// So every row takes the same steps, and the terms' gamma functions are shared among the rows.
real log_normaliser(data vector y, real p, real phi) {
  int n = rows(y);
  real shape = (2 - p) / (p - 1);
  vector[56] j = linspaced_vector(56, 1, 56);
  vector[56] terms = exp(
                         j * ((1 + shape) * log(24) + shape * log(shape)) - lgamma(j + 1) - lgamma(j * shape));
  vector[n] log_peak = (2 - p) * log(y) - log((2 - p) * phi);
  vector[n] log_ratio = (1 + shape) * fmin(log_peak - log(24), 0);
  vector[n] ratio = exp(log_ratio);
  vector[n] total = rep_vector(0, n);
  for (k in 1 : 56) {
    total = terms[57 - k] + ratio .* total;
  }
  real beyond = sum(saddlepoint(fmax(exp(log_peak), 24), p)) - n * sum(saddlepoint(rep_vector(24, 1), p));
  return sum(log_ratio) + sum(log(total)) + beyond - sum(log(y));
}

int count_positive(data vector y) {
  int n = 0;
  for (i in 1 : rows(y)) {
    n += y[i] > 0;
  }
  return n;
}
