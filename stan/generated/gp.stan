generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = y;
    vector[N] residual = y - X * beta;
    // As in the density, a set adds the precision of all its rows, less that of its conditioning rows.
    for (k in 1 : K) {
      int a = first[k];
      int b = last[k];
      int g = first_response[k] - a;
      matrix[b - a + 1, b - a + 1] C = add_diag(process_covariance(set_location[a : b], sigma, d0, long_share,
                                                                   nu, long_range),
                                                square(tau) + V[row[a : b]]);
      matrix[b - a + 1, b - a + 1] Q = inverse_spd(C);
      if (g > 0) {
        Q[1 : g, 1 : g] -= inverse_spd(C[1 : g, 1 : g]);
      }
      Q_residual[row[a : b]] += Q * residual[row[a : b]];
      Q_diagonal[row[a : b]] += diagonal(Q);
    }
    #include generated/include/normal_end.stan
  }
}
