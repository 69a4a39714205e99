// The fast form of ../bradley.stan under the Givens prior, whose posterior has a mode for each rotation.
// Each rotation turns the same z and sd_factor into different coefficients, so the modes coincide.
// The rotation is summed out. For a draw of the model, pick column k with odds exp(log_p[k]).
functions {
  #include include/sd_prior.stan
}
data {
  int<lower=1> N, P, r, C;                  // rows, columns of X, functions, rotations
  array[N] real y;                          // the rows, with the fine-scale term integrated out
  vector<lower=0>[N] error_variance;
  matrix[N, r + P] design;                  // [psi, x]
  matrix[r + P + 1, r + P + 1] remainder;   // of [y, psi, x], weighted
  array[C] matrix[r, r] axes;               // along which the prior is white and the likelihood diagonal
  array[C] vector[r] information, score;
  vector[C] typical_sd;
  vector[P] beta_centre;                    // beta given eta, roughly
  matrix[P, r] beta_slopes;
  matrix[P, P] beta_root;
  real<lower=0> coefficient_scale, eta_scale, sigma_scale;
  int<lower=0, upper=1> inverse_gamma;
}
parameters {
  vector[r + P] z;
  real<lower=0> sd_factor;
  real<lower=0> sigma;
}
transformed parameters {
  vector[C] eta_sd = sd_factor * typical_sd;
  matrix[r + P, C] theta;                   // eta above beta
  vector[C] log_p;
  for (k in 1 : C) {
    vector[r] precision = information[k] + inv_square(eta_sd[k]);
    vector[r] white = score[k] ./ precision + head(z, r) ./ sqrt(precision);
    vector[r] eta = axes[k] * white;
    vector[P] beta = beta_centre - beta_slopes * eta + beta_root * tail(z, P);
    theta[ : , k] = append_row(eta, beta);
    log_p[k] = normal_lpdf(white | 0, eta_sd[k]) + normal_lpdf(beta | 0, coefficient_scale)
               + sd_prior_lpdf(eta_sd[k] | eta_scale, inverse_gamma)
               + log(typical_sd[k]) - 0.5 * sum(log(precision));   // the Jacobian
  }
  {
    matrix[r + P + 1, C] c = append_row(rep_row_vector(1, C), -theta);
    row_vector[N] weight = inv(square(sigma) + error_variance)';
    log_p -= 0.5 * (weight * square(rep_matrix(to_vector(y), C) - design * theta)
                    + columns_dot_product(c, remainder * c))';
  }
}
model {
  sigma ~ sd_prior(sigma_scale, inverse_gamma);
  target += log_sum_exp(log_p) - 0.5 * sum(log(square(sigma) + error_variance));
}
