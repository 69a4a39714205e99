"""Covariance functions, likelihood tables and conditional prediction."""
