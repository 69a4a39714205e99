// The sums of consecutive runs of x. Run k has the entries after ends[k], up to ends[k + 1].
vector totals(vector x, data array[] int ends) {
  vector[rows(x) + 1] running = cumulative_sum(append_row(0, x));
  array[size(ends)] int at;
  for (k in 1 : size(ends)) {
    at[k] = ends[k] + 1;
  }
  return running[at[2 : ]] - running[at[ : size(ends) - 1]];
}
