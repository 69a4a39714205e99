// The sums of consecutive runs of x. Run k goes from starts[k] to just before starts[k + 1].
vector totals(vector x, data array[] int starts) {
  vector[rows(x) + 1] before = cumulative_sum(append_row(0, x));
  return before[starts[2 : ]] - before[starts[ : size(starts) - 1]];
}
