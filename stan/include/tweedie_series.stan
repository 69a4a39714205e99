// The part of a positive Tweedie value's log density that its mean has no part in (Dunn and Smyth 2005). It is
// a series over the number of gamma amounts, whose terms peak at y^(2 - p) / ((2 - p) phi).

// The log of the series where it peaks late: a saddlepoint expansion to the third order, up to a constant.
vector saddlepoint(vector peak, real p) {
  real u = p * (p - 3);
  real third = u * (161 * u ^ 2 + 626 * u + 600) / 5760 + u ^ 2 * (p - 1) * (2 - p) ^ 2 / 192
               - (p - 1) ^ 3 / 360;
  vector[rows(peak)] x = (2 - p) / (p - 1) * (peak + u / 4);
  vector[rows(peak)] stirling_error = lgamma(x) - (x - 0.5) .* log(x) + x;
  vector[rows(peak)] corrections = (third / (2 - p) ^ 3 * inv(square(peak)) - (p + 1) / 24) ./ peak;
  return peak / (p - 1) + 0.5 * log(peak) + corrections - stirling_error;
}

// The polynomial with these 72 coefficients, from the constant up: by Horner's rule, eight terms at a time.
vector polynomial(vector x, vector coefficients) {
  vector[rows(x)] x2 = square(x);
  vector[rows(x)] x4 = square(x2);
  vector[rows(x)] x8 = square(x4);
  vector[rows(x)] total = rep_vector(0, rows(x));
  matrix[rows(x), 4] low = append_col(append_col(rep_vector(1, rows(x)), x), append_col(x2, x .* x2));
  matrix[rows(x), 8] powers = append_col(low, diag_pre_multiply(x4, low));
  for (k in 1 : 9) {
    total = powers * segment(coefficients, 73 - 8 * k, 8) + x8 .* total;
  }
  return total;
}

// Up to a peak at 33, the first 72 terms are summed, and the expansion continues from there. So every row takes
// the same steps, and the terms' gamma functions are shared among the rows.
real log_normaliser(data vector y, real p, real phi) {
  real shape = (2 - p) / (p - 1);
  vector[72] j = linspaced_vector(72, 1, 72);
  vector[72] last_terms = exp(
                              j * ((1 + shape) * log(33) + shape * log(shape)) - lgamma(j + 1)
                              - lgamma(j * shape));
  vector[rows(y)] log_peak = (2 - p) * log(y) - log((2 - p) * phi);
  vector[rows(y)] log_ratio = (1 + shape) * fmin(log_peak - log(33), 0);
  real series = sum(log_ratio) + sum(log(polynomial(exp(log_ratio), last_terms)));
  real beyond = sum(saddlepoint(fmax(exp(log_peak), 33), p))
                - rows(y) * sum(saddlepoint(rep_vector(33, 1), p));
  return series + beyond - sum(log(y));
}

int count_positive(data vector y) {
  int n = 0;
  for (i in 1 : rows(y)) {
    n += y[i] > 0;
  }
  return n;
}
