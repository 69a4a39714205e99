"""A Gaussian process at new locations, given its data and posterior draws of its covariance."""
