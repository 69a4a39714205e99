// Each row's working response, on the link's scale, and its variance beside tau^2: the inverse working weight.
vector[N] working_response;
vector<lower=0>[N] working_variance;
int<lower=1> n_sited;
array[n_sited] int by_site; // the rows that lie at one site, site by site; and a spare
array[S + 1] int site_starts;
