generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include include/of_covariates.stan

    vector[N] linear_predictor = centre + of_covariates;
    if (S > 0) {
      linear_predictor += xi[location];
    }
    #include generated/include/continuous_rows.stan
  }
}
