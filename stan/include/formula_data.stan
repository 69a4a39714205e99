// The data of formula.stan. With no smooth, group or offset, every size is 0.
int<lower=0> n_terms, n_effects, n_splines, n_groupings;
int<lower=0> n_formula; // the rows; or their pieces, where a count sums those
array[n_effects] int term_of;
vector<lower=0>[n_terms] term_scale;
vector[n_formula] row_offset;
matrix[n_formula, n_splines] splines;
array[n_groupings, n_formula] int level_at; // where each row's group is among the effects
