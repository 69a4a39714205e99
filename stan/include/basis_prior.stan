#include include/prior_mi.stan
#include include/prior_givens.stan
#include include/prior_wishart.stan

// The prior on a standard deviation: half-normal, or the paper's IG(1, 1) on its square.
real sd_prior_lpdf(real x, data real width, int inverse_gamma) {
  if (inverse_gamma == 1) {
    return inv_gamma_lpdf(square(x) | 1, 1) + log(2 * x);
  }
  return normal_lpdf(x | 0, width);
}

// The prior on the basis coefficients and on the scale of each level.
real basis_prior_lpdf(vector eta, vector scale, data array[] int level_size, int kind,
                      int n_roots, data vector roots, data real width, int inverse_gamma) {
  real total = 0;
  int done = 0;
  int roots_at = 1;
  for (level in 1 : size(level_size)) {
    int r = level_size[level];
    vector[r] here = segment(eta, done + 1, r);
    if (kind == 1) {
      total += normal_lpdf(here | 0, scale[level]);
    } else if (kind == 2) {
      total += mi_lpdf(here | scale[level], to_matrix(segment(roots, roots_at, r * r), r, r));
    } else if (kind == 3) {
      total += givens_lpdf(here | scale[level],
                           to_matrix(segment(roots, roots_at, n_roots * r * r), n_roots * r, r));
    } else {
      total += wishart_mixture_lpdf(here | scale[level], width);
    }
    if (kind < 4) {
      total += sd_prior_lpdf(scale[level] | width, inverse_gamma);
    }
    done += r;
    roots_at += n_roots * r * r;
  }
  return total;
}
