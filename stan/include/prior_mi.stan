// The MI prior: normal, with the precision root' * root / scale^2 of an ICAR model as the basis
// sees it. The determinant of root is a constant, and is left out.
real mi_lpdf(vector eta, real scale, data matrix root) {
  return normal_lpdf(root * eta | 0, scale);
}
