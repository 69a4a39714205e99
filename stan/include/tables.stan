// Likelihood tables. With covariance sigma^2 (R + kappa I), u = log d0 and v = log kappa, a cluster
// enters the likelihood through two smooth functions, which arrive as Chebyshev series:
//   L(u, v) = mean log eigenvalue of R + kappa I
//   S(u, v) = exp(L) Z' (R + kappa I)^-1 Z = sum over r of w[r](u, v) * matrix r

#include include/chebyshev.stan

// L for each cluster, at its own u and v.
vector mean_log_eigenvalue(matrix Tu, matrix Tv, data array[] matrix L_series) {
  vector[size(L_series)] L;
  for (k in 1 : size(L_series)) {
    L[k] = Tu[k] * (L_series[k] * Tv[k]');
  }
  return L;
}

// The same likelihood as dense_clusters, at a cost that does not depend on n.
// Here s^2 = sigma^2 exp(L).
real tabulated_clusters(array[] int clusters, int start, int end,
                        vector c, vector log_s, matrix Tu, matrix Tv,
                        data array[] int n, data array[] int width, data array[] int c_at,
                        data array[] int n_terms, data vector w_series, data array[] int w_at,
                        data vector S_matrices, data array[] int S_at) {
  real total = 0;
  for (k in start : end) {
    int m = width[k];
    int r = n_terms[k];
    vector[m] ck = segment(c, c_at[k] + 1, m);
    vector[cols(Tv) * r] along_v = part(w_series, w_at, k, cols(Tv) * r, cols(Tu)) * Tu[k]';
    vector[r] w = to_matrix(along_v, r, cols(Tv)) * Tv[k]';
    vector[r] forms = to_matrix(part(S_matrices, S_at, k, r * m, m) * ck, r, m) * ck;
    total += dot_product(w, forms) * exp(-2 * log_s[k]);
  }
  return -dot_product(to_vector(n[start : end]), log_s[start : end] + 0.5 * log(2 * pi()))
         - 0.5 * total;
}
