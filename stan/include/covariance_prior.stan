// The log joint prior of the clusters' sigma, tau and practical range d0. In the paper they are independent,
// with d0 uniform. With pooling above 0 the same prior is on their geometric means, and each cluster's
// logarithms are normal about those with that sd: this is partial pooling.
#include include/sds_prior.stan

real joint_covariance_prior(vector sigma, vector tau, vector d0, data real sigma_scale, data real tau_scale,
                            data vector sigma_gamma, data vector tau_gamma, data real pooling) {
  if (pooling == 0) {
    return sds_prior_lpdf(sigma | sigma_scale, sigma_gamma) + sds_prior_lpdf(tau | tau_scale, tau_gamma);
  }
  matrix[rows(sigma), 3] logs = log(append_col(append_col(sigma, tau), d0));
  row_vector[3] centre = rep_row_vector(1.0 / rows(sigma), rows(sigma)) * logs;
  real log_jacobian = sum(centre) - sum(logs);
  return sds_prior_lpdf([exp(centre[1])]' | sigma_scale, sigma_gamma)
         + sds_prior_lpdf([exp(centre[2])]' | tau_scale, tau_gamma)
         + normal_lpdf(to_vector(logs - rep_matrix(centre, rows(sigma))) | 0, pooling) + log_jacobian;
}
