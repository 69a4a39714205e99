generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = to_vector(y);
    Q_diagonal = inv(square(tau) + V);
    Q_residual = Q_diagonal .* (response - X * beta);
    #include generated/include/normal_end.stan
  }
}
