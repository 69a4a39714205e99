// The fast form of ../fr.stan: the same posterior, with delta integrated out, in coordinates that
// suit NUTS. The rows come in tiles, each of which touches few columns of H.
functions {
  #include include/prior_independent.stan
  #include include/sds_prior.stan

  #include fast/include/offsets.stan

  #include fast/include/whitening.stan

  // Rows of equal variance need only each tile's Z'Z, whatever n is.
  real gram_tiles(array[] int tiles, int start, int end, vector c, real tau, data array[] int n,
                  data array[] int n_columns, data array[] int c_at, data vector ZtZ, data array[] int ZtZ_at) {
    real squares = 0;
    for (k in start : end) {
      vector[n_columns[k]] ck = segment(c, c_at[k] + 1, n_columns[k]);
      squares += dot_product(ck, part(ZtZ, ZtZ_at, k, n_columns[k], n_columns[k]) * ck);
    }
    return -sum(n[start : end]) * (log(tau) + 0.5 * log(2 * pi())) - 0.5 * squares / square(tau);
  }

  real rowwise_tiles(array[] int tiles, int start, int end, vector c, real tau, vector sigma,
                     data array[] int n, data array[] int n_columns, data array[] int c_at, data vector Z,
                     data array[] int Z_at, data vector V, data array[] int V_at, data array[] int stations,
                     data array[] int station_at, data array[] int first, data array[] int after) {
    real total = 0;
    for (k in start : end) {
      vector[n[k]] residual = part(Z, Z_at, k, n[k], n_columns[k]) * segment(c, c_at[k] + 1, n_columns[k]);
      vector[n[k]] precision = inv(square(tau) + segment(V, V_at[k] + 1, n[k]));
      total += 0.5 * (sum(log(precision / (2 * pi()))) - dot_product(precision, square(residual)));
      if (rows(sigma) == 1) {
        // A station's rows lie together, from first to just before after.
        array[stations[k]] int a = segment(first, station_at[k] + 1, stations[k]);
        array[stations[k]] int b = segment(after, station_at[k] + 1, stations[k]);
        vector[n[k] + 1] weights = cumulative_sum(append_row(0, precision));
        vector[n[k] + 1] scores = cumulative_sum(append_row(0, precision .* residual));
        vector[stations[k]] gain = 1 + square(sigma[1]) * (weights[b] - weights[a]);
        total += 0.5 * sum(square(sigma[1] * (scores[b] - scores[a])) ./ gain - log(gain));
      }
    }
    return total;
  }
}
data {
  #include fast/include/design_data.stan

  int<lower=0, upper=1> rowwise; // whether there are known variances or stations
  vector[(1 - rowwise) * sum(times(n_columns, n_columns))] ZtZ;
  vector[rowwise * sum(times(n, n_columns))] Z;
  vector[rowwise * sum(n)] V;
  array[K] int<lower=0> stations;
  array[sum(stations)] int first, after;
  #include fast/include/basis_data.stan
  #include fast/include/whitening_data.stan

  matrix[P, sum(level_size)] confounding; // H's regression on X if orthogonalised, else 0
  vector[2] sigma_gamma, tau_gamma; // inverse gammas instead of half-normals, or 0
}
transformed data {
  int G = sum(level_size);
  array[K] int tiles = linspaced_int_array(K, 1, K);
  array[K + 1] int c_at = offsets(n_columns);
  array[K + 1] int Z_at = offsets(times(n, n_columns));
  array[K + 1] int ZtZ_at = offsets(times(n_columns, n_columns));
  array[K + 1] int V_at = offsets(n);
  array[K + 1] int station_at = offsets(stations);
}
parameters {
  vector[G + P] z;
  vector<lower=0>[L] eta_sd;
  real<lower=0> tau;
  vector<lower=0>[min(sum(stations), 1)] sigma;
}
transformed parameters {
  vector[B] scale = append_row(eta_sd, coefficient_scale);
  vector[G] eta;
  vector[P] beta;
  {
    vector[G + P] theta = unwhiten(z, scale, block_size, information, score, rotation, coupling);
    eta = head(theta, G);
    beta = tail(theta, P);
  }
}
model {
  vector[sum(n_columns)] c = append_row(1, -append_row(beta - confounding * eta, eta))[column];

  target += unwhiten_log_det(scale, block_size, information);
  target += joint_levels_prior(eta, eta_sd, level_size, n_roots, roots, eta_scale, inverse_gamma);
  beta ~ normal(0, coefficient_scale);
  sigma ~ sds_prior(sigma_scale, sigma_gamma);
  [tau]' ~ sds_prior(tau_scale, tau_gamma);
  if (rowwise == 1) {
    target += reduce_sum(rowwise_tiles, tiles, 1, c, tau, sigma, n, n_columns, c_at, Z, Z_at, V, V_at,
                         stations, station_at, first, after);
  } else {
    target += reduce_sum(gram_tiles, tiles, 1, c, tau, n, n_columns, c_at, ZtZ, ZtZ_at);
  }
}
