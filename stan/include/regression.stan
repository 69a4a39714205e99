// A thread's share of y ~ family(centre + X beta + of_formula + effect[site]). Each row lies at one site.
real regression_rows(array[] int site, int start, int end, data array[] vector y, data real centre,
                     data matrix X, vector beta, vector of_formula, vector effect,
                     data vector size_or_variance, data array[] int n_bounded, vector psi, vector excess) {
  vector[size(site)] linear_predictor = centre + X[start : end] * beta;
  if (rows(of_formula) > 0) {
    linear_predictor += of_formula[start : end];
  }
  if (rows(effect) > 0) {
    linear_predictor += effect[site];
  }
  return observed_rows_lpdf(y | start, end, linear_predictor, size_or_variance, n_bounded, psi, excess);
}
