// FR and the Bradley model, under any family:
//   y ~ family(X beta + of_formula + H eta + delta)
// delta averages the independent effects xi of the finest units, or of the stations, that a row covers.
// A count that spans several units is the sum of theirs, so there the rates are averaged instead.
// Threads share out the rows.
// of_formula is any smooths, groups' effects and offset: see include/formula.stan.
functions {
  #include include/family_poisson.stan
  #include include/formula.stan

  #include include/prior_independent.stan

  #include include/totals.stan

  #include include/pieces.stan

  real rows_lpdf(array[] real delta, int start, int end, data array[] vector y, data real centre,
                 data matrix X, data matrix H, vector beta, vector eta, data vector size_or_variance,
                 data array[] int n_bounded, vector psi, vector excess) {
    vector[size(delta)] linear_predictor = centre + X[start : end] * beta + H[start : end] * eta
                                           + to_vector(delta);
    return observed_rows_lpdf(y | start, end, linear_predictor, size_or_variance, n_bounded, psi, excess);
  }

  // The same where rates are averaged. These rows' pieces go from a to b.
  real averaged_rows_lpmf(array[] int row, int start, int end, data array[] vector y, data matrix X_piece,
                          vector beta, vector of_formula, vector of_site, data array[] int piece_site,
                          data vector share, data array[] int row_starts, data int link,
                          data vector size_or_variance, data array[] int n_bounded, vector psi, vector excess) {
    int a = row_starts[start];
    int b = row_starts[end + 1] - 1;
    vector[b - a + 1] of_piece = X_piece[a : b] * beta + of_site[piece_site[a : b]];
    if (rows(of_formula) > 0) {
      of_piece += of_formula[a : b];
    }
    vector[size(row)] linear_predictor = link_of_average(of_piece, share[a : b],
                                                         from_one(row_starts[start : end + 1]), link);
    return observed_rows_lpdf(y | start, end, linear_predictor, size_or_variance, n_bounded, psi, excess);
  }
}
data {
  #include include/observed_data.stan
  #include include/formula_data.stan

  #include fast/include/basis_data.stan

  matrix[N, sum(level_size)] H;
  #include include/pieces_data.stan

  int<lower=0, upper=1> sigma_inverse_gamma;
}
parameters {
  vector<lower=0>[n_terms] term_sd;
  vector[n_effects] z_effect;
  vector[P] beta;
  vector<lower=0>[L] eta_sd;
  vector[sum(level_size)] eta;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] xi;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  vector[n_effects] term_effect = term_effects(z_effect, term_sd, term_of);
}
model {
  vector[n_formula] of_formula = formula_terms(term_effect, row_offset, splines, level_at);
  beta ~ normal(0, coefficient_scale);
  term_sd ~ normal(0, term_scale);
  z_effect ~ std_normal();
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  psi ~ family_prior(psi_inverse_scale);
  if (S > 0) {
    sigma[1] ~ sd_prior(sigma_scale, sigma_inverse_gamma);
    xi ~ normal(0, sigma[1]);
  }
  if (link > 0) {
    vector[S] of_site = centre + H_site * eta + xi;
    target += reduce_sum(averaged_rows_lpmf, linspaced_int_array(N, 1, N), 1, y, X_piece, beta, of_formula,
                         of_site, piece_site, share, row_starts, link, size_or_variance, n_bounded, psi,
                         excess);
  } else {
    vector[N] delta = rep_vector(0, N);
    if (S > 0) {
      delta = totals(share .* xi[piece_site], row_starts);
    }
    if (n_formula > 0) {
      delta += of_formula;
    }
    target += reduce_sum(rows_lpdf, to_array_1d(delta), 1, y, centre, X, H, beta, eta, size_or_variance,
                         n_bounded, psi, excess);
  }
}
