int<lower=0> S, n_pieces; // finest units or stations, if any; and the rows' pieces in them
array[n_pieces] int piece_site;
vector[n_pieces] share;
array[N + 1] int row_starts;
int<lower=0, upper=2> link; // for link_of_average; 0 averages the linear predictor itself
matrix[link > 0 ? n_pieces : 0, P] X_piece;
matrix[link > 0 ? S : 0, sum(level_size)] H_site;
