// The fast form of ../latent/basis.stan: the same posterior, in coordinates that suit NUTS.
functions {
  #include include/family_poisson.stan
  #include include/prior_independent.stan
  #include tabulated/include/offsets.stan
  #include tabulated/include/stand_ins.stan
  #include tabulated/include/whitening.stan
  #include include/pieces.stan
}
data {
  #include include/observed_data.stan
  #include tabulated/include/basis_data.stan
  matrix[N, sum(level_size)] H;
  #include include/pieces_data.stan
  int<lower=0, upper=1> sigma_inverse_gamma;
  #include tabulated/include/stand_in_data.stan
  #include tabulated/include/whitening_data.stan
}
transformed data {
  int G = sum(level_size);
}
parameters {
  vector[G + P] z;
  vector<lower=0>[L] eta_sd;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] z_own;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
transformed parameters {
  vector[B] scale = append_row(eta_sd, coefficient_width);
  vector[G + P] theta = unwhiten(z, scale, block_size, information, pull, rotation, coupling);
  vector[G] eta = head(theta, G);
  vector[P] beta = tail(theta, P);
  vector[S] xi;
  real log_density = unwhiten_log_det(scale, block_size, information);
  {
    vector[N] field = X * beta + H * eta;
    if (S > 0) {
      vector[N] value = stand_in + excess(y, n_bounded, beyond);
      matrix[S, 2] seen = seen_at_sites(value - field, stand_in_variance + square(sum(tau)), by_site, site_starts);
      vector[S] sd = rep_vector(sigma[1], S);
      vector[S] effects = standard_effects(z_own, sd, col(seen, 1), col(seen, 2));
      xi = sd .* effects;
      log_density += standard_effects_lpdf(effects | sd, col(seen, 1))
                     + sd_prior_lpdf(sigma[1] | sigma_width, sigma_inverse_gamma);
      field += totals(share .* xi[piece_site], row_starts);
    }
    if (link > 0) {
      vector[S] of_site = centre + H_site * eta + xi;
      field = link_of_average(X_piece * beta + of_site[piece_site], share, row_starts, link) - centre;
    }
    log_density += observed_lpdf(y | centre + field, known, n_bounded, tau, beyond);
  }
}
model {
  beta ~ normal(0, coefficient_width);
  eta ~ levels(eta_sd, level_size, n_roots, roots, eta_width, inverse_gamma);
  tau ~ normal(0, tau_width);
  target += log_density;
}
