// The fast form of ../latent/basis.stan: the same posterior, in coordinates that suit NUTS.
functions {
  #include include/family_poisson.stan
  #include include/prior_independent.stan

  #include fast/include/offsets.stan

  #include fast/include/working_response.stan

  #include fast/include/formula_coordinates.stan

  #include include/pieces.stan
}
data {
  #include include/observed_data.stan
  #include fast/include/formula_coordinates_data.stan

  #include fast/include/basis_data.stan

  matrix[N, sum(level_size)] H;
  #include include/pieces_data.stan

  int<lower=0, upper=1> sigma_inverse_gamma;
  #include fast/include/working_data.stan
  #include fast/include/whitening_data.stan
}
transformed data {
  int G = sum(level_size);
}
parameters {
  #include fast/include/formula_parameters.stan

  vector[G + P] z;
  vector<lower=0>[L] eta_sd;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] z_iid;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  #include fast/include/formula_dense.stan

  vector[B] scale = append_row(eta_sd, coefficient_scale);
  vector[G + P] theta = unwhiten(z, scale, block_size, information, score, rotation, coupling)
                        + coefficient_mean * dense;
  vector[1 + n_dense + n_coefficients] given = append_row(dense, theta);
  vector[n_effects] term_effect = all_effects(given, z_sparse, term_sd, term_of, level_precision,
                                              level_score);
  vector[G] eta = head(theta, G);
  vector[P] beta = tail(theta, P);
  vector[S] xi;
  real log_density = unwhiten_log_det(scale, block_size, information);
  {
    vector[n_formula] of_formula = formula_terms(term_effect, row_offset, splines, level_at);
    vector[N] linear_predictor = X * beta + H * eta;
    if (n_formula > 0) {
      if (link > 0) {
        vector[n_pieces] weighted = share;
        weighted .*= of_formula; // As one expression, stanli cannot compile it.
        linear_predictor += totals(weighted, row_starts);
      } else {
        linear_predictor += of_formula;
      }
    }
    if (S > 0) {
      vector[N] imputed = working_response + censored_shift(y, n_bounded, excess) + family_shift(psi);
      matrix[S, 2] at_sites = site_totals(imputed - linear_predictor,
                                          working_variance + square(noise_sd(psi)), by_site, site_starts);
      vector[S] sd = rep_vector(sigma[1], S);
      vector[S] effects = standard_effects(z_iid, sd, col(at_sites, 1), col(at_sites, 2));
      xi = sd .* effects;
      log_density += standard_effects_lpdf(effects | sd, col(at_sites, 1))
                     + sd_prior_lpdf(sigma[1] | sigma_scale, sigma_inverse_gamma);
      linear_predictor += totals(share .* xi[piece_site], row_starts);
    }
    if (link > 0) {
      vector[S] of_site = centre + H_site * eta + xi;
      vector[n_pieces] of_piece = X_piece * beta + of_site[piece_site];
      if (n_formula > 0) {
        of_piece += of_formula;
      }
      linear_predictor = link_of_average(of_piece, share, row_starts, link) - centre;
    }
    log_density += observed_lpdf(y | centre + linear_predictor, size_or_variance, n_bounded, psi, excess);
  }
}
model {
  beta ~ normal(0, coefficient_scale);
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  psi ~ family_prior(psi_inverse_scale);
  target += log_density;
  #include fast/include/formula_prior.stan
}
