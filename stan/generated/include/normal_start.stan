// Each row is normal given all the others. With Q the inverse of the rows' covariance, its precision is
// Q[i, i], and its error is (Q * residual)[i] / Q[i, i] (Buerkner, Gabry and Vehtari 2021).
vector[N] Q_residual = rep_vector(0, N);
vector[N] Q_diagonal = rep_vector(0, N);
