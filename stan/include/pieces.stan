// A row that spans several finest units has the average of their rates, by their shares of its people.
// The rows' pieces are consecutive, as `totals` takes them. `link` is 1 for the log, and 2 for the logit.
vector link_of_average(vector eta, data vector share, array[] int row_starts, data int link) {
  if (link == 1) {
    return log(totals(share .* exp(eta), row_starts));
  }
  return log(totals(share .* inv_logit(eta), row_starts)) - log(totals(share .* inv_logit(-eta), row_starts));
}
