// The baseline with no spatial term, under any family:
//   y ~ family(X beta + xi[at]),  xi ~ normal(0, sigma^2 I)
// With S = 0 the places have no effects, and it is a generalised linear model.
functions {
  #include include/family_poisson.stan
}
data {
  #include include/observed_data.stan
  int<lower=0> S;                         // places with an effect
  array[N] int at;                        // each row's place
}
parameters {
  vector[P] beta;
  vector<lower=0>[min(S, 1)] sigma;
  vector[S] xi;
  vector<lower=0>[has_tau] tau;
  vector<lower=0>[n_beyond] beyond;
}
model {
  vector[N] field = centre + X * beta;
  if (S > 0) {
    sigma ~ normal(0, sigma_width);
    xi ~ normal(0, sigma[1]);
    field += xi[at];
  }
  beta ~ normal(0, coefficient_width);
  tau ~ normal(0, tau_width);
  y ~ observed(field, known, n_bounded, tau, beyond);
}
