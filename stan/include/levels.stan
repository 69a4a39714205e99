// Each level of a multiresolution basis has eta_prior to itself. The levels' roots lie end to end;
// the independent and Wishart priors have none.
real levels_lpdf(vector eta, vector scale, data array[] int level_size, int n_roots,
                 data vector roots, data real width, int inverse_gamma) {
  real total = 0;
  int eta_at = 1;
  int unread = rows(roots);
  for (l in 1 : size(level_size)) {
    int r = level_size[l];
    // Unlike segment(), head() and tail() accept an empty vector.
    total += eta_prior_lpdf(segment(eta, eta_at, r) | scale[l],
                            to_matrix(head(tail(roots, unread), n_roots * r * r), n_roots * r, r),
                            width, inverse_gamma);
    eta_at += r;
    unread -= n_roots * r * r;
  }
  return total;
}
