// The fast form of ../bradley.stan under the Givens prior, whose posterior has a mode for each rotation.
// Each rotation turns the same z and sd_factor into different coefficients, so the modes coincide.
// The rotation is summed out. For a draw of the model, pick column k with odds exp(log_p[k]).
// Threads share out the rotations.
functions {
  #include include/sd_prior.stan

  // The rows' part in the log density, for each column of theta.
  vector of_rows(data vector y, data matrix design, row_vector weight, matrix theta) {
    return -0.5 * (weight * square(rep_matrix(y, cols(theta)) - design * theta))';
  }

  // The sum of these rotations' odds against the first, which is left out. The modes coincide, so the
  // cap, which stops an overflow, acts only far outside the posterior.
  real total_odds(array[] int rotations, int start, int end, data vector y, data matrix design,
                  row_vector weight, matrix theta, vector log_rest, real log_first) {
    if (end == 1) {
      return 0;
    }
    int a = start == 1 ? 2 : start;
    vector[end - a + 1] log_odds = log_rest[a : end] + of_rows(y, design, weight, theta[ : , a : end])
                                   - log_first;
    return sum(exp(fmin(log_odds, 700)));
  }
}
data {
  int<lower=1> N, P, r, C; // rows, columns of X, functions, rotations
  vector[N] y; // the rows, with the fine-scale term integrated out
  vector<lower=0>[N] error_variance;
  matrix[N, r + P] design; // [psi, x]
  matrix[r + P + 1, r + P + 1] remainder; // of [y, psi, x], weighted
  array[C] matrix[r, r] axes; // along which the prior is white and the likelihood diagonal
  array[C] vector[r] information, score;
  vector[C] typical_sd;
  vector[P] beta_centre; // beta given eta, roughly
  matrix[P, r] beta_slopes;
  matrix[P, P] beta_root;
  real<lower=0> coefficient_scale, eta_scale, sigma_scale;
  int<lower=0, upper=1> inverse_gamma;
}
transformed data {
  array[C] int rotations = linspaced_int_array(C, 1, C);
  int grainsize = (C + 3) %/% 4; // One product for several rotations costs far less than one for each.
}
parameters {
  vector[r + P] z;
  real<lower=0> sd_factor;
  real<lower=0> sigma;
}
transformed parameters {
  vector[C] eta_sd = sd_factor * typical_sd;
  matrix[r + P, C] theta; // eta above beta
  vector[C] log_rest; // each rotation's log density, but for the rows
  for (k in 1 : C) {
    vector[r] precision = information[k] + inv_square(eta_sd[k]);
    vector[r] white = score[k] ./ precision + head(z, r) ./ sqrt(precision);
    vector[r] eta = axes[k] * white;
    vector[P] beta = beta_centre - beta_slopes * eta + beta_root * tail(z, P);
    theta[ : , k] = append_row(eta, beta);
    log_rest[k] = normal_lpdf(white | 0, eta_sd[k]) + normal_lpdf(beta | 0, coefficient_scale)
                  + sd_prior_lpdf(eta_sd[k] | eta_scale, inverse_gamma);
    log_rest[k] += log(typical_sd[k]) - 0.5 * sum(log(precision)); // the Jacobian
  }
  {
    matrix[r + P + 1, C] c = append_row(rep_row_vector(1, C), -theta);
    log_rest -= 0.5 * columns_dot_product(c, remainder * c)';
  }
}
model {
  row_vector[N] weight = inv(square(sigma) + error_variance)';
  real log_first = log_rest[1] + of_rows(y, design, weight, theta[ : , 1 : 1])[1];
  real odds = reduce_sum(total_odds, rotations, grainsize, y, design, weight, theta, log_rest, log_first);
  sigma ~ sd_prior(sigma_scale, inverse_gamma);
  target += log_first + log1p(odds) + 0.5 * sum(log(weight));
}
generated quantities {
  vector[C] log_p = log_rest + of_rows(y, design, inv(square(sigma) + error_variance)', theta);
}
