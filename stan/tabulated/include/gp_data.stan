// The tables of each group.
#include tabulated/include/axes_data.stan
array[K] matrix[u_nodes, x_nodes * k_nodes] L_series;
array[K] int<lower=1> n_terms;
vector[sum(n_terms) * u_nodes * x_nodes * k_nodes] w_series;
vector[sum(times(n_terms, times(width, width)))] S_matrices;
