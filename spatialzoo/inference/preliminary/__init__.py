"""Quick approximate fits. They shape the sampler's coordinates, and never change the posterior."""
