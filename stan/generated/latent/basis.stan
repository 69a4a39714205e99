generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta + H * eta;
    if (S > 0) {
      linear_predictor += totals(share .* xi[piece_site], row_starts);
    }
    if (link > 0) {
      vector[S] of_site = centre + H_site * eta + xi;
      linear_predictor = link_of_average(X_piece * beta + of_site[piece_site], share, row_starts, link);
    }
    #include generated/include/continuous_rows.stan
  }
}
