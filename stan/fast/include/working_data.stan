// Each row's working response, on the link's scale, and its variance: the inverse working weight. As the
// family's parameters move, its family_shift is added to the first, and its noise_sd squared to the second.
vector[N] working_response;
vector<lower=0>[N] working_variance;
int<lower=1> n_sited;
array[n_sited] int by_site; // the rows that lie at one site, site by site; and a spare
array[S + 1] int site_starts;
