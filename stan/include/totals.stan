// The sums of consecutive runs of x. Run k goes from starts[k] to just before starts[k + 1].
vector totals(vector x, array[] int starts) {
  vector[rows(x) + 1] before = cumulative_sum(append_row(0, x));
  return before[starts[2 : ]] - before[starts[ : size(starts) - 1]];
}

// The same indices, counted from the least of them.
array[] int from_one(array[] int index) {
  int before = min(index) - 1;
  array[size(index)] int shifted;
  for (k in 1 : size(index)) {
    shifted[k] = index[k] - before;
  }
  return shifted;
}
