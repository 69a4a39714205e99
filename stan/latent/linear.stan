// The baseline with no spatial term, under any family:
//   y ~ family(X beta)
functions {
  #include include/family_poisson.stan
}
data {
  #include include/observed_data.stan
}
parameters {
  vector[P] beta;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
model {
  beta ~ normal(0, coefficient_width);
  tau ~ normal(0, tau_width);
  y ~ observed(centre + X * beta, known, n_bounded, tau, beyond);
}
