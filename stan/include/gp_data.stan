// The process within each group: as distances, and as tables.
real<lower=0> smoothness;
vector[exact * sum(times(n, n))] distances;   // scaled so that distances / d0 is in Matérn scales
vector[2] u_bounds;
vector[2] v_bounds;
int<lower=1> u_nodes;
int<lower=1> v_nodes;
array[K] matrix[u_nodes, v_nodes] L_series;
array[K] int<lower=1> n_terms;
vector[sum(n_terms) * u_nodes * v_nodes] w_series;
vector[sum(times(n_terms, times(width, width)))] S_matrices;
real<lower=0> sigma_width;
