// The fast form of ../latent/linear.stan with S > 0: the same posterior, in coordinates that suit NUTS.
functions {
  #include include/family_poisson.stan
  #include tabulated/include/stand_ins.stan
}
data {
  #include include/observed_data.stan
  int<lower=1> S;
  array[N] int at;
  #include tabulated/include/stand_in_data.stan
  vector[P] guessed_beta;
  matrix[P, P] beta_root;
}
parameters {
  vector[P] z_beta;
  vector<lower=0>[1] sigma;
  vector[S] z_own;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
transformed parameters {
  vector[P] beta = guessed_beta + beta_root * z_beta;
  vector[S] xi;
  real log_density;
  {
    vector[N] value = stand_in + excess(y, n_bounded, beyond);
    matrix[S, 2] seen = seen_at_sites(value - X * beta, stand_in_variance + square(sum(tau)), by_site, site_starts);
    vector[S] sd = rep_vector(sigma[1], S);
    vector[S] effects = standard_effects(z_own, sd, col(seen, 1), col(seen, 2));
    xi = sd .* effects;
    log_density = standard_effects_lpdf(effects | sd, col(seen, 1));
  }
}
model {
  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  tau ~ normal(0, tau_width);
  target += log_density;
  y ~ observed(centre + X * beta + xi[at], known, n_bounded, tau, beyond);
}
