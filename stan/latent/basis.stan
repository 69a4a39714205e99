// FR and the Bradley model, under any family:
//   y ~ family(X beta + H eta + delta)
// delta averages the independent effects xi of the finest units, or of the stations, that a row covers.
functions {
  #include include/family_poisson.stan
  #include include/prior_independent.stan
  #include include/totals.stan
}
data {
  #include include/observed_data.stan
  #include tabulated/include/basis_data.stan
  matrix[N, sum(level_size)] H;
  int<lower=0> S, n_pieces;               // finest units or stations, if any; and the rows' pieces in them
  array[n_pieces] int piece_site;
  vector[n_pieces] share;
  array[N + 1] int row_starts;
  int<lower=0, upper=1> sigma_inverse_gamma;
}
parameters {
  vector[P] beta;
  vector<lower=0>[L] eta_sd;
  vector[sum(level_size)] eta;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] xi;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
model {
  vector[N] field = centre + X * beta + H * eta;
  if (S > 0) {
    sigma[1] ~ sd_prior(sigma_width, sigma_inverse_gamma);
    xi ~ normal(0, sigma[1]);
    field += totals(share .* xi[piece_site], row_starts);
  }
  beta ~ normal(0, coefficient_width);
  eta ~ levels(eta_sd, level_size, n_roots, roots, eta_width, inverse_gamma);
  tau ~ normal(0, tau_width);
  y ~ observed(field, known, n_bounded, tau, beyond);
}
