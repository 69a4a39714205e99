// Coefficients are sampled as z, which is near standard normal in the posterior. Block by block,
// z is mapped through a normal approximation to the block's posterior, given its prior scale and the
// earlier blocks. The Jacobian is added, so the approximation affects speed alone.

vector approximate_precision(vector scale, data array[] int block_size, data vector information) {
  vector[rows(information)] prior;
  int done = 0;
  for (b in 1 : size(block_size)) {
    prior[done + 1 : done + block_size[b]] = rep_vector(inv_square(scale[b]), block_size[b]);
    done += block_size[b];
  }
  return information + prior;
}

real unwhiten_log_det(vector scale, data array[] int block_size, data vector information) {
  return -0.5 * sum(log(approximate_precision(scale, block_size, information)));
}

vector unwhiten(vector z, vector scale, data array[] int block_size, data vector information,
                data vector score, data vector rotation, data vector coupling) {
  vector[rows(z)] precision = approximate_precision(scale, block_size, information);
  vector[rows(z)] uncoupled = score ./ precision + z ./ sqrt(precision);
  vector[rows(z)] theta;
  int done = 0;
  int rotation_at = 1;
  int coupling_at = 1;
  for (b in 1 : size(block_size)) {
    int m = block_size[b];
    vector[m] rotated = segment(uncoupled, done + 1, m);
    if (done > 0) {
      rotated -= to_matrix(segment(coupling, coupling_at, m * done), m, done) * theta[1 : done]
                 ./ segment(precision, done + 1, m);
    }
    theta[done + 1 : done + m] = to_matrix(segment(rotation, rotation_at, m * m), m, m) * rotated;
    rotation_at += m * m;
    coupling_at += m * done;
    done += m;
  }
  return theta;
}
