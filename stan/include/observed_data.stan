// The rows, as any family takes them. Readings and covariates are standardised.
int<lower=1> N, P;                      // rows, and columns of X with the intercept
vector[N] y;
vector<lower=0>[N] known;               // exposures, trials, or error variances
matrix[N, P] X;
real centre;                            // the link of the overall rate, or 0
array[2] int<lower=0> n_bounded;        // censored rows: see observed.stan
int<lower=0> n_beyond;                  // their number, if they are readings
int<lower=0, upper=1> has_tau;
real<lower=0> coefficient_width, sigma_width, tau_width;
