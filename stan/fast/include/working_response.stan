// Latent values are sampled as z, through the normal posterior that they would have if the working responses
// were the data. So they are centred where data are strong, and not where they are weak.
// The Jacobian is added, so the working responses affect speed alone.
#include include/totals.stan

// For each site: the precision of its working responses, and their score.
matrix site_totals(vector residual, vector variance, data array[] int by_site, data array[] int site_starts) {
  vector[rows(residual)] precision = inv(variance);
  return append_col(totals(precision[by_site], site_starts),
                    totals((precision .* residual)[by_site], site_starts));
}

// Independent effects, over their sd.
vector standard_effects(vector z, vector sd, vector precision, vector score) {
  vector[rows(z)] shrinkage = inv(1 + square(sd) .* precision);
  return shrinkage .* sd .* score + sqrt(shrinkage) .* z;
}

real standard_effects_lpdf(vector effects, vector sd, vector precision) {
  return -0.5 * (dot_self(effects) + sum(log1p(square(sd) .* precision)));
}
