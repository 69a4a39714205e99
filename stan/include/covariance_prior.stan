// The prior on the clusters' sigma, tau and range d0. In the paper each cluster stands alone, with
// d0 uniform. With pooling above 0 the same prior is on their geometric means, and each cluster's
// logarithms are normal about those with that sd: a small cluster then borrows from the others.
real covariance_prior_lpdf(vector sigma, vector tau, vector d0,
                           data real sigma_width, data real tau_width, data real pooling) {
  if (pooling == 0) {
    return normal_lpdf(sigma | 0, sigma_width) + normal_lpdf(tau | 0, tau_width);
  }
  matrix[rows(sigma), 3] logs = log(append_col(append_col(sigma, tau), d0));
  row_vector[3] centre = rep_row_vector(1.0 / rows(sigma), rows(sigma)) * logs;
  return normal_lpdf(exp(centre[1]) | 0, sigma_width) + normal_lpdf(exp(centre[2]) | 0, tau_width)
         + normal_lpdf(to_vector(logs - rep_matrix(centre, rows(sigma))) | 0, pooling)
         + sum(centre) - sum(logs);   // The Jacobians of the logarithms.
}
