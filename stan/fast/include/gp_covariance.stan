vector[C] sigma = sqrt(square(least_sigma) + exp(2 * free));
vector[C] tau = sigma .* exp(v / 2);
vector[C] d0 = exp(u);
real covariance_jacobian = sum(2 * free + v / 2 + u);
