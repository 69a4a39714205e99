generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta;
    if (S > 0) {
      linear_predictor += xi[location];
    }
    #include generated/include/continuous_rows.stan
  }
}
