// For log_lik and y_rep, which are in the response's own unit and in the input's order.
array[N] int<lower=1, upper=N> input_order;   // where each row comes among the fitted rows of the input
real response_mean, response_sd;              // what undoes the standardisation
vector[N] response_offset;                    // a formula's, which an integrated program's response lacks
int<lower=0, upper=2> transform;              // none, log or logit
