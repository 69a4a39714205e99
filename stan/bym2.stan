// BYM2 (Riebler et al. 2016), under any family:
//   y ~ family(X beta + of_formula + effect[area]),  effect = sigma (sqrt(rho / s) phi + sqrt(1 - rho) theta)
// phi is an intrinsic CAR that sums to 0 in each component of the graph, and s makes its typical
// variance 1 there. An island has no phi, and all its variance goes to theta.
// `own` is the unstructured random effect.
// Where several components have neighbours, every component also has a level, of sd component_sd. The levels
// are conditioned to sum to 0 over the areas, so the intercept stays their mean. Threads share out the rows.
// of_formula is any smooths, groups' effects and offset: see include/formula.stan.
functions {
  #include include/family_poisson.stan
  #include include/formula.stan

  #include include/regression.stan

  #include include/totals.stan
}
data {
  #include include/observed_data.stan
  #include include/formula_data.stan

  int<lower=1> S, E, K; // areas, pairs of neighbours, and components
  array[N] int area;
  array[E] int left, right; // the pairs
  array[S] int component; // the areas are in the order of their components
  array[K + 1] int component_starts;
  vector<lower=0>[S] s;
  vector<lower=0, upper=1>[S] linked; // 0 for an island
  vector<lower=0>[2] rho_shapes;
  int<lower=0, upper=1> has_levels;
}
transformed data {
  vector[K] areas_in = totals(rep_vector(1, S), component_starts);
}
parameters {
  vector<lower=0>[n_terms] term_sd;
  vector[n_effects] z_effect;
  vector[P] beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector[S] unconstrained;
  vector[S] theta;
  vector<lower=0>[has_levels] component_sd;
  vector[has_levels * K] z_level;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  vector[n_effects] term_effect = term_effects(z_effect, term_sd, term_of);
  vector[K] drift = totals(unconstrained, component_starts) ./ areas_in;
  vector[S] phi = unconstrained - drift[component];
  vector[S] spatial = sigma * sqrt(rho ./ s) .* phi;
  vector[S] own = sigma * sqrt(1 - rho * linked) .* theta;
  if (has_levels) {
    vector[K] level = z_level - areas_in * dot_product(areas_in, z_level) / dot_self(areas_in);
    spatial += component_sd[1] * level[component];
  }
}
model {
  vector[n_formula] of_formula = formula_terms(term_effect, row_offset, splines, level_at);
  beta ~ normal(0, coefficient_scale);
  term_sd ~ normal(0, term_scale);
  z_effect ~ std_normal();
  sigma ~ normal(0, sigma_scale);
  rho ~ beta(rho_shapes[1], rho_shapes[2]);
  component_sd ~ normal(0, sigma_scale);
  psi ~ family_prior(psi_inverse_scale);
  theta ~ std_normal();
  z_level ~ std_normal();
  target += -0.5 * dot_self(phi[left] - phi[right]);
  drift ~ normal(0, inv_sqrt(areas_in)); // phi does not depend on it, but it needs a density
  // y ~ family(centre + X * beta + of_formula + spatial[area] + own[area])
  target += reduce_sum(regression_rows, area, 1, y, centre, X, beta, of_formula,
                       spatial + own, size_or_variance, n_bounded, psi, excess);
}
