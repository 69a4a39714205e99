// Where each part begins, when parts of these sizes lie end to end. The last entry is the total.
array[] int offsets(array[] int sizes) {
  array[size(sizes) + 1] int before = rep_array(0, size(sizes) + 1);
  for (i in 1 : size(sizes)) {
    before[i + 1] = before[i] + sizes[i];
  }
  return before;
}

array[] int times(array[] int a, array[] int b) {
  array[size(a)] int product;
  for (i in 1 : size(a)) {
    product[i] = a[i] * b[i];
  }
  return product;
}

// The k-th of the matrices that lie end to end in flat.
matrix part(vector flat, array[] int before, int k, int n_rows, int n_cols) {
  return to_matrix(segment(flat, before[k] + 1, n_rows * n_cols), n_rows, n_cols);
}
