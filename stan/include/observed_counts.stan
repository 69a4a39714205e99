// The likelihood of counts, up to a constant. It is exact for censored rows too, and takes no incomplete
// gamma or beta function, whose gradients grow slow and then fail as the counts grow.
#include include/entries.stan

// A short range is summed by Horner's rule: P(k) / P(k - 1) is the family's odds times its odds_factor.
real short_range_lpdf(data vector low, data vector high, int steps, vector eta, data vector size, vector psi) {
  vector[rows(low)] x = odds(eta, size, psi);
  vector[rows(low)] total = rep_vector(1, rows(low));
  for (j in 1 : steps) {
    int step = steps + 1 - j;
    total = 1 + fmin(fdim(high - low + 1, step), 1) .* odds_factor(low + step, size, psi) .* x .* total;
  }
  return family_lpdf(low | eta, size, psi) + sum(log(total));
}

// A count is at least k when eta is above a random threshold, whose density in t is the family's own
// likelihood of k at eta = t. So each other bound has a parameter, `excess`, which sets its threshold.
// The threshold's gap from eta, in its own sds, is usual_gap + log_stretch. That is positive, and leaves
// `excess` nearly independent of eta. `room` is the gap to the threshold's mode.
vector usual_gap(vector room) {
  return 0.5 * (room + sqrt(square(room) + 2));
}

// Minus this is the log Jacobian.
vector log_stretch(vector excess, vector usual) {
  return log(excess + exp(-usual));
}

// At least k if side is 1, and under k if it is -1. With `low`, it is under k and at least `low`: given the
// threshold of k, the rate at that of `low` is a share of its rate, with the distribution beta(low, k - low).
real tail_lpdf(data vector k, data vector low, int side, vector eta, data vector size, vector psi,
               vector excess) {
  int n = rows(k);
  vector[n] sd = threshold_sd(k, size, psi);
  vector[n] usual = usual_gap((eta - threshold_mode(k, size)) .* (side * inv(sd)));
  vector[n] stretch = log_stretch(head(excess, n), usual);
  vector[n] threshold = eta - (side * sd) .* (usual + stretch);
  real total = family_lpdf(k | threshold, threshold_size(size), psi) + sum(log(sd)) - sum(stretch);
  if (rows(low) > 0) {
    vector[n] most = log_rate(eta) - log_rate(threshold);
    vector[n] share_sd = sqrt(inv(low) - inv(k));
    vector[n] share_usual = usual_gap((most - log(low ./ k)) .* inv(share_sd));
    vector[n] share_stretch = log_stretch(tail(excess, n), share_usual);
    vector[n] log_share = most - share_sd .* (share_usual + share_stretch);
    total += dot_product(low, log_share) + dot_product(k - low - 1, log(1 - exp(log_share)))
             - sum(share_stretch);
  }
  return total;
}

// For the fast programs: see fast/include/working_data.stan.
real noise_sd(vector psi) {
  return sum(psi);
}
real family_shift(vector psi) {
  return 0;
}

// No count is imputed.
vector censored_shift(data array[] vector y, data array[] int n_bounded, vector excess) {
  return rep_vector(0, rows(y[1]));
}

real censored_lpdf(data array[] vector y, vector eta, data vector size, data array[] int n_bounded,
                   vector psi, vector excess) {
  int N = rows(eta);
  int a = n_bounded[1];
  int b = a + n_bounded[2];
  int c = b + n_bounded[3];
  int d = c + n_bounded[4];
  real total = 0;
  if (a > 0) {
    total += tail_lpdf(y[2, 1 : a] + 1 | rep_vector(0, 0), -1, eta[1 : a], size[1 : a], psi,
                       excess[1 : a]);
  }
  if (b > a) {
    total += tail_lpdf(y[1, a + 1 : b] | rep_vector(0, 0), 1, eta[a + 1 : b], size[a + 1 : b], psi,
                       excess[a + 1 : b]);
  }
  if (c > b) {
    total += tail_lpdf(y[2, b + 1 : c] + 1 | y[1, b + 1 : c], -1, eta[b + 1 : c], size[b + 1 : c], psi,
                       excess[b + 1 : ]);
  }
  if (d > c) {
    total += short_range_lpdf(y[1, c + 1 : d] | y[2, c + 1 : d], n_bounded[5], eta[c + 1 : d], size[c + 1 : d],
                              psi);
  }
  if (N > d) {
    total += family_lpdf(y[1, d + 1 : N] | eta[d + 1 : N], size[d + 1 : N], psi);
  }
  return total;
}

#include include/observed.stan
