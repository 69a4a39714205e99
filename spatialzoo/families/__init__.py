"""What is observed, given the field: the families, transforms, censoring and predictive distributions."""
