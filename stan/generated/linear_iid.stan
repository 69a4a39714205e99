generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = y;
    vector[N] residual = y - X * beta;
    vector[N] precision = inv(square(tau) + V);
    array[N] int location_of = location;
    real effect_sd = sigma;
    #include generated/include/iid_effects.stan
    #include generated/include/normal_end.stan
  }
}
