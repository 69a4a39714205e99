"""Gaussian processes seen through their averages over points and polygons."""
