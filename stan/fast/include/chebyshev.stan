// Row i holds the first n_nodes Chebyshev polynomials at x[i]. Their recurrence costs less than cosines.
matrix chebyshev(vector x, data vector bounds, int n_nodes) {
  matrix[rows(x), n_nodes] polynomials;
  vector[rows(x)] before = (2 * x - (bounds[1] + bounds[2])) / (bounds[2] - bounds[1]);
  vector[rows(x)] twice = 2 * before;
  vector[rows(x)] latest = rep_vector(1, rows(x));
  for (j in 1 : n_nodes) {
    polynomials[ : , j] = latest;
    vector[rows(x)] next = twice .* latest - before;
    before = latest;
    latest = next;
  }
  return polynomials;
}
