// Rows that share a place share its effect, which is integrated out by Sherman and Morrison's formula.
vector[S] place_precision = rep_vector(inv_square(effect_sd), S);
vector[S] place_total = rep_vector(0, S);
for (i in 1 : N) {
  place_precision[place_of[i]] += precision[i];
  place_total[place_of[i]] += precision[i] * residual[i];
}
Q_residual = precision .* (residual - place_total[place_of] ./ place_precision[place_of]);
Q_diagonal = precision .* (1 - precision ./ place_precision[place_of]);
