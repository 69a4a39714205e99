// The prior of the family's parameters: half-normal, or uniform between the bounds where inverse_scale is 0.
real family_prior_lpdf(vector psi, data vector inverse_scale) {
  return -0.5 * dot_self(psi .* inverse_scale);
}

// How many of the rows from start to end lie after row a, up to row b.
int overlap(int start, int end, int a, int b) {
  // CmdStan hands a thread unsigned bounds, which min and max do not compile with. So they are copied.
  int before = start - 1;
  int last = end;
  return max(0, min(last, b) - max(before, a));
}

// The likelihood of the rows from start to end, whose linear predictor is eta. It is a thread's share.
real observed_rows_lpdf(data array[] vector y, int start, int end, vector eta, data vector size_or_variance,
                        data array[] int n_bounded, vector psi, vector excess) {
  int a = n_bounded[1];
  int b = a + n_bounded[2];
  int c = b + n_bounded[3];
  int d = c + n_bounded[4];
  real total;
  if (start > d) {
    total = family_lpdf(y[1, start : end] | eta, size_or_variance[start : end], psi);
  } else {
    // Rows 1 to c have one excess each. After all those, each range of counts has a second.
    int n_first = overlap(start, end, 0, c);
    int n_second = rows(excess) > c ? overlap(start, end, b, c) : 0;
    int before_second = n_second > 0 ? c + overlap(1, start - 1, b, c) : 0;
    total = censored_lpdf(y[ : , start : end] | eta, size_or_variance[start : end],
                          {overlap(start, end, 0, a), overlap(start, end, a, b), overlap(start, end, b, c),
                           overlap(start, end, c, d), n_bounded[5]}, psi,
                          append_row(entries(excess, overlap(1, start - 1, 0, c), n_first),
                                     entries(excess, before_second, n_second)));
  }
  return total;
}

real sliced_rows(array[] real eta, int start, int end, data array[] vector y, data vector size_or_variance,
                 data array[] int n_bounded, vector psi, vector excess) {
  return observed_rows_lpdf(y | start, end, to_vector(eta), size_or_variance, n_bounded, psi, excess);
}

// The likelihood of all the rows, where their linear predictor is at hand. Threads share them out.
real observed_lpdf(data array[] vector y, vector eta, data vector size_or_variance,
                   data array[] int n_bounded, vector psi, vector excess) {
  return reduce_sum(sliced_rows, to_array_1d(eta), 1, y, size_or_variance, n_bounded, psi, excess);
}
