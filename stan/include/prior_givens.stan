// The Givens prior: the MI prior's eigenvalues, under one of several rotations. Each rotation
// belongs to one (a, b) of a fixed grid, and the grid is summed out. The roots of their precisions
// are stacked in root; all have one determinant, which is left out.
#include include/sd_prior.stan

real joint_eta_prior(vector eta, real scale, data matrix root, data real prior_scale, int inverse_gamma) {
  int r = rows(eta);
  int n_rotations = rows(root) %/% r;
  row_vector[n_rotations] length = columns_dot_self(to_matrix(root * eta, r, n_rotations));
  return log_sum_exp(-0.5 * length / square(scale)) - r * log(scale)
         + sd_prior_lpdf(scale | prior_scale, inverse_gamma);
}

#include include/levels.stan
