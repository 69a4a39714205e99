// The tables of each group, and the covariances: C of them, one for each group or one in all.
vector[2] u_bounds, v_bounds, k_bounds, x_bounds;
int<lower=1> u_nodes, k_nodes, x_nodes;
real<lower=0> least_variance, variance_span, least_sigma;
array[K] matrix[u_nodes, x_nodes * k_nodes] L_series;
array[K] int<lower=1> n_terms;
vector[sum(n_terms) * u_nodes * x_nodes * k_nodes] w_series;
vector[sum(times(n_terms, times(width, width)))] S_matrices;
int<lower=1> C;
array[2] int<lower=1> ridge_terms;
array[C] matrix[ridge_terms[1], ridge_terms[2]] ridge;
