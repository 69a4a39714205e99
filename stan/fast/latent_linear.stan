// The fast form of ../latent/linear.stan: the same posterior, in coordinates that suit NUTS.
functions {
  #include include/family_poisson.stan
  #include fast/include/working_response.stan

  #include fast/include/formula_coordinates.stan
}
data {
  #include include/observed_data.stan
  #include fast/include/formula_coordinates_data.stan

  int<lower=0> S;
  array[N] int location;
  #include fast/include/working_data.stan

  matrix[P, P] beta_root;
}
parameters {
  #include fast/include/formula_parameters.stan

  vector[P] z_beta;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] z_iid;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  #include fast/include/formula_dense.stan

  vector[P] beta = coefficient_mean * dense + beta_root * z_beta;
  vector[1 + n_dense + n_coefficients] given = append_row(dense, beta);
  vector[n_effects] term_effect = all_effects(given, z_sparse, term_sd, term_of, level_precision,
                                              level_score);
  vector[S] xi;
  real log_density = 0;
  if (S > 0) {
    #include include/of_covariates.stan

    vector[N] imputed = working_response + censored_shift(y, n_bounded, excess) + family_shift(psi);
    matrix[S, 2] at_sites = site_totals(imputed - of_covariates, working_variance + square(noise_sd(psi)),
                                        by_site, site_starts);
    vector[S] sd = rep_vector(sigma[1], S);
    vector[S] effects = standard_effects(z_iid, sd, col(at_sites, 1), col(at_sites, 2));
    xi = sd .* effects;
    log_density = standard_effects_lpdf(effects | sd, col(at_sites, 1));
  }
}
model {
  #include include/of_covariates.stan

  vector[N] linear_predictor = centre + of_covariates;
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  psi ~ family_prior(psi_inverse_scale);
  target += log_density;
  #include fast/include/formula_prior.stan

  if (S > 0) {
    linear_predictor += xi[location];
  }
  y ~ observed(linear_predictor, size_or_variance, n_bounded, psi, excess);
}
