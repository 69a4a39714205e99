vector<lower=0>[n_terms] term_sd;
vector[n_dense] z_dense;
vector[n_effects - n_dense] z_sparse;
