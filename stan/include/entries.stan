// The n entries of x that follow the first few. Unlike segment(), it may take none, even from an empty vector.
// Threads join such parts with append_row: the embedded engine will not split a sum that assigns to a slice.
vector entries(vector x, int before, int n) {
  return head(tail(x, rows(x) - before), n);
}
