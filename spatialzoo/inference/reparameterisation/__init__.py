"""Coordinates in which a posterior is nearly a standard normal, as Stan data."""
