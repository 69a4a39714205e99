generated quantities {
  vector[N] log_lik;
  vector[N] y_rep;
  {
    #include generated/include/normal_start.stan
    vector[N] response = to_vector(Z);
    vector[N] residual = response - X * beta - Psi * eta;
    // xi is integrated out: through the observations, or by Woodbury's formula through the units if fewer.
    if (N <= n_B) {
      matrix[N, N] Q = inverse_spd(add_diag(square(sigma) * tcrossprod(H), V));
      Q_residual = Q * residual;
      Q_diagonal = diagonal(Q);
    } else {
      matrix[n_B, n_B] xi_precision = add_diag(crossprod(H ./ rep_matrix(sqrt(V), n_B)), inv_square(sigma));
      matrix[n_B, N] B = mdivide_left_tri_low(cholesky_decompose(xi_precision), (H ./ rep_matrix(V, n_B))');
      Q_residual = residual ./ V - B' * (B * residual);
      Q_diagonal = inv(V) - columns_dot_self(B)';
    }
    #include generated/include/normal_end.stan
  }
}
