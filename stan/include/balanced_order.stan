// The groups of rows in an order that mixes the large ones evenly with the small, so that threads which take
// equally many have about equal work. Multiples of the golden ratio spread evenly for any number of threads.
// The largest comes first, since the embedded engine judges from the first two whether threads would pay.
array[] int balanced_order(array[] int first, array[] int last) {
  array[size(first)] int n_rows;
  array[size(first)] real position;
  for (k in 1 : size(first)) {
    n_rows[k] = last[k] - first[k] + 1;
    position[k] = fmod(0.618034 * (k - 1), 1);
  }
  array[size(first)] int by_size = sort_indices_desc(n_rows);
  return by_size[sort_indices_asc(position)];
}
