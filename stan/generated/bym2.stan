generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta + spatial[area] + own[area];
    #include generated/include/continuous_rows.stan
  }
}
