"""What is observed, given the field: transforms, measurement error and predictive distributions."""
