// FR and the Bradley model, under any family:
//   y ~ family(X beta + H eta + delta)
// delta averages the independent effects xi of the finest units, or of the stations, that a row covers.
// A count that spans several units is the sum of theirs, so there the rates are averaged instead.
functions {
  #include include/family_poisson.stan
  #include include/prior_independent.stan
  #include include/totals.stan
  #include include/pieces.stan
}
data {
  #include include/observed_data.stan
  #include fast/include/basis_data.stan
  matrix[N, sum(level_size)] H;
  #include include/pieces_data.stan
  int<lower=0, upper=1> sigma_inverse_gamma;
}
parameters {
  vector[P] beta;
  vector<lower=0>[L] eta_sd;
  vector[sum(level_size)] eta;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] xi;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_excess] excess;
}
model {
  vector[N] linear_predictor = centre + X * beta + H * eta;
  if (S > 0) {
    sigma[1] ~ sd_prior(sigma_scale, sigma_inverse_gamma);
    xi ~ normal(0, sigma[1]);
    linear_predictor += totals(share .* xi[piece_site], row_starts);
  }
  if (link > 0) {
    vector[S] of_site = centre + H_site * eta + xi;
    linear_predictor = link_of_average(X_piece * beta + of_site[piece_site], share, row_starts, link);
  }
  beta ~ normal(0, coefficient_scale);
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  tau ~ normal(0, tau_scale);
  y ~ observed(linear_predictor, size_or_variance, n_bounded, tau, excess);
}
