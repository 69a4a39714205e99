generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = y;
    vector[N] residual = y - X * beta - H * eta;
    for (k in 1 : K) {
      int a = first[k];
      int b = last[k];
      matrix[b - a + 1, b - a + 1] C = add_diag(matern(location[a : b], sigma, d0, nu),
                                                square(tau) + V[a : b]);
      matrix[b - a + 1, b - a + 1] Q = inverse_spd(C);
      Q_residual[a : b] = Q * residual[a : b];
      Q_diagonal[a : b] = diagonal(Q);
    }
    #include generated/include/normal_end.stan
  }
}
