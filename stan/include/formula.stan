// What a formula adds to X beta: its offset, its smooths s(x), and its groups' effects (1|g).
// Each smooth and each grouping is a term, whose effects are independent normals with an sd of its own:
//   term_effect ~ normal(0, term_sd[term_of]),  term_sd ~ half-normal(0, term_scale)
real joint_formula_prior(vector term_effect, vector term_sd, data array[] int term_of, data vector term_scale) {
  real total = 0;
  if (rows(term_sd) > 0) {
    total = normal_lpdf(term_sd | 0, term_scale) + normal_lpdf(term_effect | 0, term_sd[term_of]);
  }
  return total;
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
