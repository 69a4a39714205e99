generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[n_formula] of_formula = formula_terms(term_effect, row_offset, splines, level_at);
    vector[N] linear_predictor = centre + X * beta + H * eta;
    if (S > 0) {
      linear_predictor += totals(share .* xi[piece_site], row_starts);
    }
    if (link > 0) {
      vector[S] of_site = centre + H_site * eta + xi;
      vector[n_pieces] of_piece = X_piece * beta + of_site[piece_site];
      if (n_formula > 0) {
        of_piece += of_formula;
      }
      linear_predictor = link_of_average(of_piece, share, row_starts, link);
    } else if (n_formula > 0) {
      linear_predictor += of_formula;
    }
    #include generated/include/continuous_rows.stan
  }
}
