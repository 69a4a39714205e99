// The rows, in K groups. Group k's matrix Z holds its response, then those columns of the design
// that touch it. Its residual is Z * c, where c picks from [1, -coefficients] by column.
int<lower=1> K;
int<lower=1> P; // the intercept and the covariates
array[K] int<lower=1> n;
array[K] int<lower=2> n_columns;
array[sum(n_columns)] int<lower=1> column;
real<lower=0> coefficient_scale, sigma_scale, tau_scale;
