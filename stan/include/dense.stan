// The textbook likelihood of some clusters. Cluster k's residual is Z[k] * c[k].
real dense_clusters(array[] int clusters, int start, int end,
                    vector c, vector sigma, vector d0, vector tau,
                    data array[] int n, data array[] int width, data array[] int c_at,
                    data vector Z, data array[] int Z_at,
                    data vector distances, data array[] int distances_at, data real smoothness) {
  real total = 0;
  for (k in start : end) {
    vector[n[k]] residual = part(Z, Z_at, k, n[k], width[k]) * segment(c, c_at[k] + 1, width[k]);
    matrix[n[k], n[k]] R = matern(part(distances, distances_at, k, n[k], n[k]) / d0[k], smoothness);
    matrix[n[k], n[k]] factor = cholesky_decompose(add_diag(square(sigma[k]) * R, square(tau[k])));
    total += multi_normal_cholesky_lpdf(residual | rep_vector(0, n[k]), factor);
  }
  return total;
}
