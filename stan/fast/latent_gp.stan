// The fast form of ../latent/gp.stan: the same posterior, in coordinates that suit NUTS. Each location's
// regression on its neighbours arrives as a Chebyshev series in log d0, so nothing is factorised here.
// The locations come in waves, whose neighbours all lie in earlier waves.
functions {
  #include include/family_poisson.stan
  #include fast/include/chebyshev.stan

  #include fast/include/working_response.stan

  #include fast/include/formula_coordinates.stan
}
data {
  #include include/observed_data.stan
  #include fast/include/formula_coordinates_data.stan

  int<lower=1> S, m, n_waves, u_nodes; // locations, the neighbours of each, waves, and terms of a series
  array[N] int location;
  array[n_waves + 1] int wave_ends;
  array[S * m] int near; // wave by wave, a (locations, m) matrix by columns
  matrix[S * m, u_nodes] slope_series; // in the same order
  matrix[S, u_nodes] log_variance_series;
  vector[2] u_bounds;
  int<lower=0, upper=1> has_nugget;
  #include fast/include/working_data.stan

  vector<lower=0>[S] later_precision; // a pseudo-observation of each location, from the later locations' rows
  matrix[S, 1 + n_dense + P] later_score;
  matrix[P, P] beta_root;
  real ridge; // how log sigma follows log d0
}
parameters {
  #include fast/include/formula_parameters.stan

  vector[P] z_beta;
  real off_ridge;
  real<lower=u_bounds[1], upper=u_bounds[2]> u;
  vector[S] z;
  vector<lower=0>[has_nugget] nugget;
  vector[has_nugget * S] z_iid;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  #include fast/include/formula_dense.stan

  vector[P] beta = coefficient_mean * dense + beta_root * z_beta;
  vector[1 + n_dense + n_coefficients] given = append_row(dense, beta);
  vector[n_effects] term_effect = all_effects(given, z_sparse, term_sd, term_of, level_precision,
                                              level_score);
  real sigma = exp(off_ridge + ridge * (u - u_bounds[1]));
  real d0 = exp(u);
  vector[S] spatial = rep_vector(0, S);
  vector[has_nugget * S] own;
  real log_density = log(sigma) + u;
  {
    #include include/of_covariates.stan

    vector[N] imputed = working_response + censored_shift(y, n_bounded, excess) + family_shift(psi);
    matrix[S, 2] at_sites = site_totals(imputed - of_covariates, working_variance + square(noise_sd(psi)),
                                        by_site, site_starts);
    vector[u_nodes] Tu = chebyshev([u]', u_bounds, u_nodes)[1]';
    vector[S * m] slopes = slope_series * Tu;
    vector[S] variance = square(sigma) * exp(log_variance_series * Tu);
    vector[S] shrinkage = inv(1 + square(sum(nugget)) * col(at_sites, 1));
    vector[S] gain = inv(1 + variance .* (shrinkage .* col(at_sites, 1) + later_precision));
    vector[S] uncoupled = gain .* variance .* (shrinkage .* col(at_sites, 2) + later_score * given)
                          + sqrt(gain .* variance) .* z;
    for (k in 1 : n_waves) {
      int a = wave_ends[k];
      int b = wave_ends[k + 1];
      vector[b - a] expected = to_matrix(slopes[a * m + 1 : b * m] .* spatial[near[a * m + 1 : b * m]],
                                         b - a, m)
                               * rep_vector(1, m);
      vector[b - a] value = gain[a + 1 : b] .* expected + uncoupled[a + 1 : b];
      spatial[a + 1 : b] = value;
      log_density -= 0.5 * sum(square(value - expected) ./ variance[a + 1 : b]);
    }
    log_density += 0.5 * sum(log(gain));
    if (has_nugget) {
      vector[S] sd = rep_vector(nugget[1], S);
      vector[S] effects = standard_effects(z_iid, sd, col(at_sites, 1),
                                           col(at_sites, 2) - col(at_sites, 1) .* spatial);
      own = sd .* effects;
      log_density += standard_effects_lpdf(effects | sd, col(at_sites, 1));
    }
  }
}
model {
  #include include/of_covariates.stan

  vector[S] effect = spatial;
  if (has_nugget) {
    effect += own;
  }
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  nugget ~ normal(0, tau_scale);
  psi ~ family_prior(psi_inverse_scale);
  target += log_density;
  #include fast/include/formula_prior.stan

  y ~ observed(centre + of_covariates + effect[location], size_or_variance, n_bounded, psi, excess);
}
