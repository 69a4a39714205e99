"""A Gaussian process with a Matérn covariance: sampled, integrated out, or averaged over areas."""
