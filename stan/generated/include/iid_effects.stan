// Rows that share a location share its effect, which is integrated out by Sherman and Morrison's formula.
vector[S] location_precision = rep_vector(inv_square(effect_sd), S);
vector[S] location_total = rep_vector(0, S);
for (i in 1 : N) {
  location_precision[location_of[i]] += precision[i];
  location_total[location_of[i]] += precision[i] * residual[i];
}
Q_residual = precision .* (residual - location_total[location_of] ./ location_precision[location_of]);
Q_diagonal = precision .* (1 - precision ./ location_precision[location_of]);
