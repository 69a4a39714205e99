vector[N] of_covariates = X * beta;
if (n_formula > 0) {
  of_covariates += formula_terms(term_effect, row_offset, splines, level_at);
}
