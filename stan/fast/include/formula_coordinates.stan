// Coordinates for the effects of include/formula.stan. Like the others, they affect speed alone.
// The dense effects are those of smooths and of groupings with few levels. They are whitened first, and the
// coefficients follow them. Each level of the other groupings comes after both, and before the spatial field.
#include include/formula.stan

#include fast/include/whitening.stan

// `given` is 1 and then the dense effects.
vector given_dense(vector z, vector term_sd, data array[] int block_size, data vector information,
                   data vector score, data vector rotation, data vector coupling) {
  vector[1 + rows(z)] given = rep_vector(1, 1 + rows(z));
  if (rows(z) > 0) {
    given = append_row(1, unwhiten(z, term_sd, block_size, information, score, rotation, coupling));
  }
  return given;
}

// All the effects. Here `given` ends with the coefficients too.
vector all_effects(vector given, vector z, vector term_sd, data array[] int term_of, data vector precision,
                   data matrix score) {
  int n_dense = size(term_of) - rows(z);
  vector[size(term_of)] found;
  if (n_dense > 0) {
    found[1 : n_dense] = given[2 : n_dense + 1];
  }
  if (rows(z) > 0) {
    vector[rows(z)] variance = inv(precision + inv_square(term_sd[term_of[n_dense + 1 : ]]));
    found[n_dense + 1 : ] = variance .* (score * given) + sqrt(variance) .* z;
  }
  return found;
}

real joint_formula_prior(vector term_effect, vector term_sd, data array[] int term_of, data vector term_scale) {
  real total = 0;
  if (rows(term_sd) > 0) {
    total = normal_lpdf(term_sd | 0, term_scale) + normal_lpdf(term_effect | 0, term_sd[term_of]);
  }
  return total;
}

real formula_log_det(vector term_sd, data array[] int term_of, data array[] int block_size,
                     data vector information, data vector precision) {
  real total = 0;
  if (rows(information) > 0) {
    total += unwhiten_log_det(term_sd, block_size, information);
  }
  if (rows(precision) > 0) {
    total -= 0.5 * sum(log(precision + inv_square(term_sd[term_of[rows(information) + 1 : ]])));
  }
  return total;
}
