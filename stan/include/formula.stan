// What a formula adds to X beta: its offset, its smooths s(x), and its groups' effects (1|g).
// Each smooth and each grouping is a term, whose effects are independent normals with an sd of its own:
//   term_effect ~ normal(0, term_sd[term_of]),  term_sd ~ half-normal(0, term_scale)
vector term_effects(vector z, vector term_sd, data array[] int term_of) {
  vector[rows(z)] effects = z;
  if (rows(z) > 0) {
    effects = term_sd[term_of] .* z;
  }
  return effects;
}

// The splines' coefficients come first among the effects. With no formula, the result has no rows.
vector formula_terms(vector term_effect, data vector row_offset, data matrix splines,
                     data array[,] int level_at) {
  vector[rows(row_offset)] total = row_offset;
  if (cols(splines) > 0) {
    total += splines * head(term_effect, cols(splines));
  }
  for (g in 1 : size(level_at)) {
    total += term_effect[level_at[g]];
  }
  return total;
}
