// Row i holds the first n_nodes Chebyshev polynomials at x[i].
matrix chebyshev(vector x, data vector bounds, int n_nodes) {
  vector[rows(x)] angle = acos((2 * x - bounds[1] - bounds[2]) / (bounds[2] - bounds[1]));
  return cos(angle * linspaced_row_vector(n_nodes, 0, n_nodes - 1));
}
