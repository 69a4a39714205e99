// The fast form of ../bym2.stan: the same posterior, in coordinates that suit NUTS. The spatial effect is
// sampled about an approximate conditional mean, which follows beta and the ratio of signal to noise.
functions {
  #include include/family_poisson.stan
  #include fast/include/working_response.stan

  #include fast/include/formula_coordinates.stan
}
data {
  #include include/observed_data.stan
  #include fast/include/formula_coordinates_data.stan

  int<lower=1> S, E, K;
  array[N] int area;
  array[E] int left, right;
  array[S] int component;
  array[K + 1] int component_starts;
  vector<lower=0>[S] s;
  vector<lower=0, upper=1>[S] linked;
  vector<lower=0>[2] rho_shapes;
  int<lower=0, upper=1> has_levels;
  #include fast/include/working_data.stan

  vector<lower=1>[S] neighbours; // 1 for an island
  real<lower=0> typical_variance; // of an area's working response
  int<lower=1> n_steps;
  vector[n_steps] step_at; // the approximate mean is a sum of logistic steps in the log ratio
  matrix[S, n_steps * (1 + n_dense + P)] steps;
  matrix[P, P] beta_root; // at a noise of 1 in its first column, which moves the intercept alone
}
transformed data {
  vector[K] areas_in = totals(rep_vector(1, S), component_starts);
  matrix[S, n_steps] intercept_steps = block(steps, 1, n_steps * (1 + n_dense) + 1, S, n_steps);
}
parameters {
  #include fast/include/formula_parameters.stan

  vector[P] z_beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector[S] z;
  vector[S] z_iid;
  vector<lower=0>[has_levels] component_sd;
  vector[has_levels * K] z_level;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  #include fast/include/formula_dense.stan

  real noise = sqrt(square(sigma) * (1 - rho) + square(noise_sd(psi)) + typical_variance);
  vector[P] beta = coefficient_mean * dense + beta_root * (z_beta .* append_row(noise, rep_vector(1, P - 1)));
  vector[1 + n_dense + n_coefficients] given = append_row(dense, beta);
  vector[n_effects] term_effect = all_effects(given, z_sparse, term_sd, term_of, level_precision,
                                              level_score);
  vector[S] spatial;
  vector[S] own;
  real log_density = log(noise);
  {
    #include include/of_covariates.stan

    vector[N] imputed = working_response + censored_shift(y, n_bounded, excess) + family_shift(psi);
    matrix[S, 2] at_sites = site_totals(imputed - of_covariates, working_variance + square(noise_sd(psi)),
                                        by_site, site_starts);
    vector[S] site_precision = col(at_sites, 1);
    vector[S] site_score = col(at_sites, 2);
    real signal = square(sigma) * rho;
    vector[S] iid_sd = sigma * sqrt(1 - rho * linked);
    vector[S] data_precision = site_precision ./ (1 + square(iid_sd) .* site_precision);
    vector[S] variance = inv(s .* neighbours / signal + data_precision);
    vector[S] deviation = sqrt(variance) .* z;
    vector[K] drift = totals(deviation, component_starts);
    vector[n_steps] step_height = inv_logit(log(signal) - 2 * log(noise) - step_at);
    vector[S] effects;
    spatial = steps * to_vector(step_height * given') + deviation - (drift ./ areas_in)[component];
    if (has_levels) {
      // As independent effects that each component's areas see, conditioned on their sum over the areas.
      vector[S] shrinkage = inv(1 + square(iid_sd) .* site_precision);
      vector[K] precision = totals(shrinkage .* site_precision, component_starts);
      vector[K] score = totals(shrinkage .* (site_score - site_precision .* spatial), component_starts);
      vector[K] level_variance = inv(inv_square(component_sd[1]) + precision);
      vector[K] free = level_variance .* score + sqrt(level_variance) .* z_level;
      vector[K] along = level_variance .* areas_in;
      real sum_variance = dot_product(areas_in, along);
      vector[K] level = free - along * dot_product(areas_in, free) / sum_variance;
      // The approximate mean follows a level as it follows the intercept.
      spatial += level[component] .* (1 + intercept_steps * step_height);
      log_density += 0.5 * sum(log(level_variance))
                     + normal_lpdf(dot_product(areas_in, sqrt(level_variance) .* z_level) | 0,
                                   sqrt(sum_variance))
                     - 0.5 * dot_self(level / component_sd[1]) - (K - 1) * log(component_sd[1]);
    }
    effects = standard_effects(z_iid, iid_sd, site_precision, site_score - site_precision .* spatial);
    own = iid_sd .* effects;
    log_density += standard_effects_lpdf(effects | iid_sd, site_precision) + 0.5 * sum(log(variance))
                   + normal_lpdf(drift | 0, sqrt(totals(variance, component_starts)))
                   - 0.5 * dot_product(s[left], square(spatial[left] - spatial[right])) / signal
                   - 0.5 * (S - K) * log(signal);
  }
}
model {
  #include include/of_covariates.stan

  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  rho ~ beta(rho_shapes[1], rho_shapes[2]);
  component_sd ~ normal(0, sigma_scale);
  psi ~ family_prior(psi_inverse_scale);
  target += log_density;
  #include fast/include/formula_prior.stan

  y ~ observed(centre + of_covariates + (spatial + own)[area], size_or_variance, n_bounded, psi, excess);
}
