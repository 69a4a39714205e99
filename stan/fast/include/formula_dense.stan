vector[1 + n_dense] dense = given_dense(z_dense, term_sd, dense_size, dense_information, dense_score,
                                        dense_rotation, dense_coupling);
