generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta + spatial[at];
    if (has_nugget) {
      linear_predictor += own[at];
    }
    #include generated/include/rows_of_readings.stan
  }
}
