// The normal approximation that formula_coordinates.stan follows.
#include include/formula_data.stan

int<lower=0> n_dense, n_blocks, n_rotation, n_coupling;
array[n_blocks] int<lower=1> dense_size;
vector[n_rotation] dense_rotation;
vector[n_coupling] dense_coupling;
vector<lower=0>[n_dense] dense_information;
vector[n_dense] dense_score;
int<lower=1> n_coefficients; // beta, after any basis's
matrix[n_coefficients, 1 + n_dense] coefficient_mean; // times [1, dense effects]
vector<lower=0>[n_effects - n_dense] level_precision;
matrix[n_effects - n_dense, 1 + n_dense + n_coefficients] level_score;
