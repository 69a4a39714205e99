// The axes of the tables, and the covariances: C of them, one for each group or one in all.
vector[2] u_bounds, v_bounds, k_bounds, x_bounds;
int<lower=1> u_nodes, k_nodes, x_nodes;
real<lower=0> least_variance, variance_span, least_sigma;
int<lower=1> C;
array[2] int<lower=1> ridge_terms;
array[C] matrix[ridge_terms[1], ridge_terms[2]] ridge;
