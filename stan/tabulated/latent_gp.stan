// The fast form of ../latent/gp.stan: the same posterior, in coordinates that suit NUTS. Each place's
// regression on its neighbours arrives as a Chebyshev series in log d0, so nothing is factorised here.
// The places come in waves, whose neighbours all lie in earlier waves.
functions {
  #include include/family_poisson.stan
  #include tabulated/include/chebyshev.stan
  #include tabulated/include/stand_ins.stan
}
data {
  #include include/observed_data.stan
  int<lower=1> S, m, n_waves, u_nodes;    // places, the neighbours of each, waves, and terms of a series
  array[N] int at;
  array[n_waves + 1] int wave_ends;
  array[S * m] int near;                  // wave by wave, a (places, m) matrix by columns
  matrix[S * m, u_nodes] slope_series;    // in the same order
  matrix[S, u_nodes] log_variance_series;
  vector[2] u_bounds;
  int<lower=0, upper=1> has_nugget;
  #include tabulated/include/stand_in_data.stan
  vector<lower=0>[S] later_precision;     // a stand-in for what the later places' rows say of each place
  matrix[S, P + 1] later_pull;
  vector[P] guessed_beta;
  matrix[P, P] beta_root;
  real ridge;                             // how log sigma follows log d0
}
parameters {
  vector[P] z_beta;
  real off_ridge;
  real<lower=u_bounds[1], upper=u_bounds[2]> u;
  vector[S] z;
  vector<lower=0>[has_nugget] nugget;
  vector[has_nugget * S] z_own;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
transformed parameters {
  vector[P] beta = guessed_beta + beta_root * z_beta;
  real sigma = exp(off_ridge + ridge * (u - u_bounds[1]));
  real d0 = exp(u);
  vector[S] spatial = rep_vector(0, S);
  vector[has_nugget * S] own;
  real log_density = log(sigma) + u;
  {
    vector[N] read = stand_in + excess(y, n_bounded, beyond);
    matrix[S, 2] seen = seen_at_sites(read - X * beta, stand_in_variance + square(sum(tau)), by_site, site_starts);
    vector[u_nodes] Tu = chebyshev([u]', u_bounds, u_nodes)[1]';
    vector[S * m] slopes = slope_series * Tu;
    vector[S] variance = square(sigma) * exp(log_variance_series * Tu);
    vector[S] kept = inv(1 + square(sum(nugget)) * col(seen, 1));
    vector[S] gain = inv(1 + variance .* (kept .* col(seen, 1) + later_precision));
    vector[S] alone = gain .* variance .* (kept .* col(seen, 2) + later_pull * append_row(1, beta))
                      + sqrt(gain .* variance) .* z;
    for (k in 1 : n_waves) {
      int a = wave_ends[k];
      int b = wave_ends[k + 1];
      vector[b - a] expected = to_matrix(slopes[a * m + 1 : b * m] .* spatial[near[a * m + 1 : b * m]], b - a, m)
                               * rep_vector(1, m);
      vector[b - a] value = gain[a + 1 : b] .* expected + alone[a + 1 : b];
      spatial[a + 1 : b] = value;
      log_density -= 0.5 * sum(square(value - expected) ./ variance[a + 1 : b]);
    }
    log_density += 0.5 * sum(log(gain));
    if (has_nugget) {
      vector[S] sd = rep_vector(nugget[1], S);
      vector[S] effects = standard_effects(z_own, sd, col(seen, 1), col(seen, 2) - col(seen, 1) .* spatial);
      own = sd .* effects;
      log_density += standard_effects_lpdf(effects | sd, col(seen, 1));
    }
  }
}
model {
  vector[S] effect = spatial;
  if (has_nugget) {
    effect += own;
  }
  beta ~ normal(0, coefficient_width);
  sigma ~ normal(0, sigma_width);
  nugget ~ normal(0, tau_width);
  tau ~ normal(0, tau_width);
  target += log_density;
  y ~ observed(centre + X * beta + effect[at], known, n_bounded, tau, beyond);
}
