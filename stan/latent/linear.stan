// The baseline with no spatial term, under any family:
//   y ~ family(X beta + of_formula + xi[location]),  xi ~ normal(0, sigma^2 I)
// With S = 0 the locations have no random effects, and it is a generalised linear model.
// Threads share out the rows.
// of_formula is any smooths, groups' effects and offset: see include/formula.stan.
functions {
  #include include/family_poisson.stan
  #include include/formula.stan

  #include include/regression.stan
}
data {
  #include include/observed_data.stan
  #include include/formula_data.stan

  int<lower=0> S; // locations with a random effect
  array[N] int location; // each row's location
}
parameters {
  vector<lower=0>[n_terms] term_sd;
  vector[n_effects] z_effect;
  vector[P] beta;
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
  if (S > 0) {
    sigma ~ normal(0, sigma_scale);
    xi ~ normal(0, sigma[1]);
  }
  beta ~ normal(0, coefficient_scale);
  term_sd ~ normal(0, term_scale);
  z_effect ~ std_normal();
  psi ~ family_prior(psi_inverse_scale);
  target += reduce_sum(regression_rows, location, 1, y, centre, X, beta, of_formula, xi, size_or_variance,
                       n_bounded, psi, excess);
}
