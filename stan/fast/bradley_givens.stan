// The fast form of ../bradley.stan under the Givens prior, whose posterior has a mode for each rotation.
// Each rotation turns the same z and sd_factor into different coefficients, so the modes coincide.
// The rotation is summed out. For a draw of the model, pick column k with odds exp(log_p[k]).
// Threads share out the rotations.
functions {
  #include include/sd_prior.stan

  // The weighted Gram matrix of [y, psi, x]. A row's weight, 1 / (sigma^2 + V), is interpolated in V
  // between a few nodes, so the rows arrive already summed, into one matrix for each node.
  matrix gram_at(real sigma, data vector node_variance, data matrix node_grams, data array[] int entry,
                 data matrix remainder) {
    vector[rows(node_grams)] triangle = node_grams * inv(square(sigma) + node_variance);
    return remainder + to_matrix(triangle[entry], rows(remainder), cols(remainder));
  }

  // The rows' part in the log density, for each column of theta.
  vector of_rows(matrix gram, matrix theta) {
    matrix[rows(gram), cols(theta)] c = append_row(rep_row_vector(1, cols(theta)), -theta);
    return -0.5 * columns_dot_product(c, gram * c)';
  }

  // The sum of these rotations' odds against the first, which is left out. The modes coincide, so the
  // cap, which stops an overflow, acts only far outside the posterior.
  real total_odds(array[] int rotations, int start, int end, matrix gram, matrix theta, vector log_rest,
                  real log_first) {
    if (end == 1) {
      return 0;
    }
    int a = start == 1 ? 2 : start;
    vector[end - a + 1] log_odds = log_rest[a : end] + of_rows(gram, theta[ : , a : end]) - log_first;
    return sum(exp(fmin(log_odds, 700)));
  }
}
data {
  int<lower=1> N, P, r, C; // rows, columns of X, functions, rotations
  vector<lower=0>[N] error_variance; // of the rows, with the fine-scale term integrated out
  int<lower=1> n_nodes;
  vector<lower=0>[n_nodes] node_variance;
  matrix[choose(r + P + 2, 2), n_nodes] node_grams; // a triangle of each
  array[(r + P + 1) * (r + P + 1)] int entry; // where each entry of the matrix lies in its triangle
  matrix[r + P + 1, r + P + 1] remainder; // the part of the Gram matrix that is free of sigma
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
}
model {
  matrix[r + P + 1, r + P + 1] gram = gram_at(sigma, node_variance, node_grams, entry, remainder);
  real log_first = log_rest[1] + of_rows(gram, theta[ : , 1 : 1])[1];
  real odds = reduce_sum(total_odds, rotations, grainsize, gram, theta, log_rest, log_first);
  sigma ~ sd_prior(sigma_scale, inverse_gamma);
  target += log_first + log1p(odds) - 0.5 * sum(log(square(sigma) + error_variance));
}
generated quantities {
  vector[C] log_p = log_rest + of_rows(gram_at(sigma, node_variance, node_grams, entry, remainder), theta);
}
