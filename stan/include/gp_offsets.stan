array[K] int groups = linspaced_int_array(K, 1, K);
array[K + 1] int c_at = offsets(width);
array[K + 1] int Z_at = offsets(times(n, width));
array[K + 1] int distances_at = offsets(times(n, n));
array[K + 1] int w_at = offsets(times(n_terms, rep_array(u_nodes * v_nodes, K)));
array[K + 1] int S_at = offsets(times(n_terms, times(width, width)));
