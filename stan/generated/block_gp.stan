generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = y;
    vector[N] residual = y - X * beta;
    vector[N] noise = square(tau) * nugget_weight + V + jitter * square(sigma);
    vector[n_pairs] R = csr_matrix_times_vector(n_pairs, n_distances, share, share_column,
                                                share_row_start, correlation(d / exp(log_a), nu));
    for (k in 1 : K) {
      int a = first[k];
      int b = last[k];
      int n = b - a + 1;
      matrix[n, n] C = add_diag(square(sigma) * to_matrix(R[to_array_1d(pair[a : b, 1 : n])], n, n),
                                noise[a : b]);
      matrix[n, n] Q = inverse_spd(C);
      Q_residual[a : b] = Q * residual[a : b];
      Q_diagonal[a : b] = diagonal(Q);
    }
    #include generated/include/normal_end.stan
  }
}
