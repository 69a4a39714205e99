generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = to_vector(y);
    vector[N] residual = response - X * beta - H * eta;
    vector[N] precision = inv(square(tau) + V);
    if (S == 0) {
      Q_residual = precision .* residual;
      Q_diagonal = precision;
    } else {
      array[N] int location_of = station;
      real effect_sd = sigma[1];
      #include generated/include/iid_effects.stan
    }
    #include generated/include/normal_end.stan
  }
}
