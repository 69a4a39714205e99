// The basis, in levels, and the prior on its coefficients.
int<lower=1> n_levels;
array[n_levels] int<lower=1> level_size;
int<lower=1, upper=4> eta_prior;      // independent, MI, Givens or inverse Wishart
int<lower=0> n_roots;
vector[n_roots * sum(times(level_size, level_size))] roots;
real<lower=0> eta_width;
int<lower=0, upper=1> inverse_gamma;
