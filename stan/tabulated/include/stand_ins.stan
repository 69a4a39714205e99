// Latent values are sampled as z, through the normal posterior that they would have if the stand-ins
// were the likelihood. So they are centred where data are strong, and not where they are weak.
// The Jacobian is added, so the stand-ins affect speed alone.
#include include/totals.stan

// For each site: the precision of its stand-ins, and that times their mean gap.
matrix seen_at_sites(vector gap, vector variance, data array[] int by_site, data array[] int site_starts) {
  vector[rows(gap)] precision = inv(variance);
  return append_col(totals(precision[by_site], site_starts), totals((precision .* gap)[by_site], site_starts));
}

// Independent effects, over their sd.
vector standard_effects(vector z, vector sd, vector precision, vector pull) {
  vector[rows(z)] kept = inv(1 + square(sd) .* precision);
  return kept .* sd .* pull + sqrt(kept) .* z;
}

real standard_effects_lpdf(vector effects, vector sd, vector precision) {
  return -0.5 * (dot_self(effects) + sum(log1p(square(sd) .* precision)));
}
