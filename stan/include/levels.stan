// The log joint prior of a multiresolution basis's coefficients and its levels' scales. Each level has
// joint_eta_prior to itself. The levels' roots lie end to end; the independent and Wishart priors have none.
real joint_levels_prior(vector eta, vector scale, data array[] int level_size, int n_roots,
                 data vector roots, data real prior_scale, int inverse_gamma) {
  real total = 0;
  int eta_at = 1;
  int unread = rows(roots);
  for (l in 1 : size(level_size)) {
    int r = level_size[l];
    // Unlike segment(), head() and tail() accept an empty vector.
    total += joint_eta_prior(segment(eta, eta_at, r), scale[l],
                            to_matrix(head(tail(roots, unread), n_roots * r * r), n_roots * r, r),
                            prior_scale, inverse_gamma);
    eta_at += r;
    unread -= n_roots * r * r;
  }
  return total;
}
