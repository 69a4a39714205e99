// One stationary Gaussian process, under any family:
//   y ~ family(X beta + of_formula + spatial[location] + own[location])
//   spatial ~ normal(0, sigma^2 R(d0)),  own ~ normal(0, nugget^2)
// d0 is the practical range, and `own` the unstructured random effect.
// Each location is conditioned on its nearest earlier locations, which is Vecchia's approximation.
// Threads share out the locations, and then the rows.
// of_formula is any smooths, groups' effects and offset: see include/formula.stan.
functions {
  #include include/family_poisson.stan
  #include include/formula.stan

  #include include/regression.stan

  #include include/process.stan

  real locations_lpmf(array[] int index, int start, int end, vector w, data array[] vector location,
                      data array[] int first, data array[] int last, real sigma, real d0, data real nu,
                      data real jitter) {
    real total = 0;
    for (k in start : end) {
      int a = first[k];
      int b = last[k];
      int n = b - a + 1;
      matrix[n, n] root = cholesky_decompose(add_diag(matern(location[a : b], 1, d0, nu), jitter));
      vector[n] white = mdivide_left_tri_low(root, w[a : b] / sigma);
      total -= 0.5 * square(white[n]) + log(sigma * root[n, n]);
    }
    return total;
  }
}
data {
  #include include/observed_data.stan
  #include include/formula_data.stan

  int<lower=1> S, M; // locations, and the entries of all their sets
  array[N] int location; // each row's location
  array[M] int member; // the sets end to end: a location's neighbours, and then itself
  array[M] vector[2] member_xy;
  array[S] int first, last;
  real nu, jitter; // the smoothness of R, and what keeps it invertible
  vector[2] d0_bounds;
  int<lower=0, upper=1> has_nugget;
}
parameters {
  vector<lower=0>[n_terms] term_sd;
  vector[n_effects] z_effect;
  vector[P] beta;
  real<lower=0> sigma;
  real<lower=d0_bounds[1], upper=d0_bounds[2]> d0; // uniform
  vector[S] spatial;
  vector<lower=0>[has_nugget] nugget;
  vector[has_nugget * S] own;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  vector[n_effects] term_effect = term_effects(z_effect, term_sd, term_of);
}
model {
  vector[n_formula] of_formula = formula_terms(term_effect, row_offset, splines, level_at);
  vector[S] effect = spatial;
  if (has_nugget) {
    own ~ normal(0, nugget[1]);
    effect += own;
  }
  beta ~ normal(0, coefficient_scale);
  term_sd ~ normal(0, term_scale);
  z_effect ~ std_normal();
  sigma ~ normal(0, sigma_scale);
  nugget ~ normal(0, tau_scale);
  psi ~ family_prior(psi_inverse_scale);
  target += reduce_sum(locations_lpmf, linspaced_int_array(S, 1, S), 1, spatial[member], member_xy, first,
                       last, sigma, d0, nu, jitter);
  target += reduce_sum(regression_rows, location, 1, y, centre, X, beta, of_formula, effect,
                       size_or_variance, n_bounded, psi, excess);
}
