// The tables of each group.
#include fast/include/axes_data.stan
array[K] matrix[u_nodes, x_nodes * k_nodes] L_series;
array[K] int<lower=1> n_terms;
vector[sum(n_terms) * u_nodes * x_nodes * k_nodes] w_series;
vector[sum(times(n_terms, times(n_columns, n_columns)))] S_matrices;
