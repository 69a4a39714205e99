// A first BYM2 (Riebler et al. 2016): one Poisson count for each area of a connected graph.
data {
  int<lower=1> N, P, E; // areas, columns of X with the intercept, and pairs of neighbours
  array[N] int<lower=0> y;
  vector<lower=0>[N] expected; // each area's count at the overall rate
  matrix[N, P] X;
  array[E] int<lower=1, upper=N> left, right; // the pairs
  real<lower=0> s; // the geometric mean of the intrinsic CAR's variances
  vector<lower=0>[2] rho_shapes;
  real<lower=0> coefficient_scale, sigma_scale; // of the priors
}
parameters {
  vector[P] beta;
  real<lower=0> sigma; // the sd of the two random effects together
  real<lower=0, upper=1> rho; // the spatial share of their variance
  vector[N] uncentred;
  vector[N] theta; // the unstructured random effect
}
model {
  vector[N] phi = uncentred - mean(uncentred); // the spatial random effect, which sums to 0
  vector[N] effect = sigma * (sqrt(rho / s) * phi + sqrt(1 - rho) * theta);
  vector[N] eta = log(expected) + X * beta + effect;

  beta ~ normal(0, coefficient_scale);
  sigma ~ normal(0, sigma_scale);
  rho ~ beta(rho_shapes[1], rho_shapes[2]);
  theta ~ std_normal();
  target += -0.5 * dot_self(phi[left] - phi[right]); // the intrinsic CAR
  mean(uncentred) ~ normal(0, inv_sqrt(N)); // phi does not depend on it, but it needs a density
  y ~ poisson_log(eta);
}
