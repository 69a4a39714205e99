// The fast form of ../latent/linear.stan with S > 0: the same posterior, in coordinates that suit NUTS.
functions {
  #include include/family_poisson.stan
  #include fast/include/working_response.stan
}
data {
  #include include/observed_data.stan

  int<lower=1> S;
  array[N] int location;
  #include fast/include/working_data.stan

  vector[P] beta_estimate;
  matrix[P, P] beta_root;
}
parameters {
  vector[P] z_beta;
  vector<lower=0>[1] sigma;
  vector[S] z_iid;
  vector<lower=psi_lower, upper=psi_upper>[n_psi] psi;
  vector<lower=0>[n_excess] excess;
}
transformed parameters {
  vector[P] beta = beta_estimate + beta_root * z_beta;
  vector[S] xi;
  real log_density;
  {
    vector[N] imputed = working_response + censored_shift(y, n_bounded, excess) + family_shift(psi);
    matrix[S, 2] at_sites = site_totals(imputed - X * beta, working_variance + square(noise_sd(psi)),
                                        by_site, site_starts);
    vector[S] sd = rep_vector(sigma[1], S);
    vector[S] effects = standard_effects(z_iid, sd, col(at_sites, 1), col(at_sites, 2));
    xi = sd .* effects;
    log_density = standard_effects_lpdf(effects | sd, col(at_sites, 1));
  }
}
model {
  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  psi ~ family_prior(psi_inverse_scale);
  target += log_density;
  y ~ observed(centre + X * beta + xi[location], size_or_variance, n_bounded, psi, excess);
}
