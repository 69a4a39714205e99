// The normal approximation that unwhiten follows.
int<lower=1> B;
array[B] int<lower=1> block_size;
vector[sum(times(block_size, block_size))] rotation;
vector[(sum(block_size) * sum(block_size) - rows(rotation)) %/% 2] coupling;
vector<lower=0>[sum(block_size)] information;
vector[sum(block_size)] score;
