// The rows, as any family takes them. A continuous response and the covariates are standardised.
int<lower=1> N, P; // rows, and columns of X with the intercept
array[2] vector[N] y; // the two ends of a range; otherwise the value or the bound, twice
vector<lower=0>[N] size_or_variance; // exposures, trials, or error variances
matrix[N, P] X;
real centre; // the link of the overall rate, or 0
// The first rows are at most y, at least y, in a range, or in a short range of counts. Last comes the greatest
// width of a short range.
array[5] int<lower=0> n_bounded;
int<lower=0> n_excess; // the censored rows' parameters: see observed_continuous.stan and observed_counts.stan
int<lower=0> n_psi; // the family's own parameters, which its family_*.stan names
vector[n_psi] psi_lower, psi_upper, psi_inverse_scale;
real<lower=0> coefficient_scale, sigma_scale, tau_scale;
