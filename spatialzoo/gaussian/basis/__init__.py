"""Basis functions, and the priors on their coefficients."""
