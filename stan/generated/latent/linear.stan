generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    vector[N] linear_predictor = centre + X * beta;
    if (S > 0) {
      linear_predictor += xi[at];
    }
    #include generated/include/rows_of_readings.stan
  }
}
