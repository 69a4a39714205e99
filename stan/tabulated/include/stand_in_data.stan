// A normal stand-in for each row's likelihood: a value on the link's scale, and its variance beside tau^2.
vector[N] stand_in;
vector<lower=0>[N] stand_in_variance;
int<lower=1> n_sited;
array[n_sited] int by_site;             // the rows that lie at one site, site by site; and a spare
array[S + 1] int site_starts;
