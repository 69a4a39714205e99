// The Givens prior: the MI prior's eigenvalues, under one of several rotations. Each rotation
// belongs to one (a, b) of a fixed grid, and the grid is summed out. Their roots are stacked in
// roots; all have one determinant, which is left out.
real givens_lpdf(vector eta, real scale, data matrix roots) {
  int r = rows(eta);
  int n_rotations = rows(roots) %/% r;
  row_vector[n_rotations] length = columns_dot_self(to_matrix(roots * eta, r, n_rotations));
  return log_sum_exp(-0.5 * length / square(scale)) - log(n_rotations)
         - r * (log(scale) + 0.5 * log(2 * pi()));
}
