array[K] int groups = linspaced_int_array(K, 1, K);
array[K + 1] int c_at = offsets(n_columns);
array[K + 1] int w_at = offsets(times(n_terms, rep_array(u_nodes * x_nodes * k_nodes, K)));
array[K + 1] int S_at = offsets(times(n_terms, times(n_columns, n_columns)));
