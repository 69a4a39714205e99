// The basis, in levels, and the prior on its coefficients.
int<lower=1> L;
array[L] int<lower=1> level_size;
int<lower=0> n_roots, roots_size;
vector[roots_size] roots;
real<lower=0> eta_scale;
int<lower=0, upper=1> inverse_gamma;
