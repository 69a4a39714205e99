// Likelihood tables. With covariance sigma^2 M, a cluster enters the likelihood through two smooth
// functions of the range and the noise, which arrive as Chebyshev series:
//   L = mean log eigenvalue of M
//   S = exp(L) Z' M^-1 Z = sum over r of w[r] * matrix r

#include fast/include/chebyshev.stan

// Series k, at row k of both sets of polynomials.
vector each_series(matrix Tu, matrix Tv, data array[] matrix series) {
  vector[size(series)] value;
  for (k in 1 : size(series)) {
    value[k] = Tu[k] * (series[k] * Tv[k]');
  }
  return value;
}

// The noise has two coordinates: its least variance over sigma^2, and how unequal it is.
matrix noise_polynomials(vector sigma, vector tau, data real least_variance, data real span,
                         data vector k_bounds, int k_nodes, data vector x_bounds, int x_nodes) {
  vector[rows(tau)] least_noise = square(tau) + least_variance;
  matrix[rows(tau), k_nodes] Tk = chebyshev(log(least_noise) - 2 * log(sigma), k_bounds, k_nodes);
  if (x_nodes == 1) {
    return Tk;
  }
  matrix[rows(tau), x_nodes] Tx = chebyshev(log1p(span ./ least_noise), x_bounds, x_nodes);
  matrix[rows(tau), x_nodes * k_nodes] pairs;
  for (j in 1 : x_nodes) {
    pairs[ : , (j - 1) * k_nodes + 1 : j * k_nodes] = rep_matrix(col(Tx, j), k_nodes) .* Tk;
  }
  return pairs;
}

// The entries of cluster k's S, which has r terms. It takes only that cluster's part of the data, because
// the embedded engine copies a function's arguments for each call.
vector table_entries(int k, int r, matrix Tu, matrix Tv, vector w_series, vector S_matrices) {
  vector[cols(Tv) * r] along_v = to_matrix(w_series, cols(Tv) * r, cols(Tu)) * Tu[k]';
  vector[r] w = to_matrix(along_v, r, cols(Tv)) * Tv[k]';
  return to_matrix(S_matrices, r, rows(S_matrices) %/% r)' * w;
}

// The likelihood of some clusters, at a cost that does not depend on n. Here s^2 = sigma^2 exp(L).
real interpolated_clusters(array[] int clusters, int start, int end, vector c, vector log_s, matrix Tu,
                           matrix Tv, data array[] int n, data array[] int n_columns, data array[] int c_at,
                           data array[] int n_terms, data vector w_series, data array[] int w_at,
                           data vector S_matrices, data array[] int S_at) {
  real total = 0;
  for (k in start : end) {
    int m = n_columns[k];
    int r = n_terms[k];
    vector[m] ck = segment(c, c_at[k] + 1, m);
    vector[cols(Tv) * r] along_v = to_matrix(w_series[w_at[k] + 1 : w_at[k + 1]], cols(Tv) * r, cols(Tu))
                                   * Tu[k]';
    vector[r] w = to_matrix(along_v, r, cols(Tv)) * Tv[k]';
    vector[r] quadratic_forms = to_matrix(to_matrix(S_matrices[S_at[k] + 1 : S_at[k + 1]], r * m, m) * ck, r,
                                          m)
                                * ck;
    total += dot_product(w, quadratic_forms) * exp(-2 * log_s[k]);
  }
  return -dot_product(to_vector(n[start : end]), log_s[start : end] + 0.5 * log(2 * pi())) - 0.5 * total;
}
