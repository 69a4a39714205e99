"""Covariances, bases, graphs and kriging: mathematics, with no Stan data and no files."""
