generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta + spatial[location];
    if (has_nugget) {
      linear_predictor += own[location];
    }
    #include generated/include/continuous_rows.stan
  }
}
