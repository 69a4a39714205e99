generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = y;
    vector[N] residual = y - X * beta;
    vector[N] precision = inv(square(tau) + V);
    array[N] int place_of = place;
    real effect_sd = sigma;
    #include generated/include/places.stan
    #include generated/include/normal_end.stan
  }
}
