generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include include/of_covariates.stan

    vector[N] linear_predictor = centre + of_covariates + spatial[location];
    if (has_nugget) {
      linear_predictor += own[location];
    }
    #include generated/include/continuous_rows.stan
  }
}
