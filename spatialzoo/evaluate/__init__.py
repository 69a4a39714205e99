"""Scores, LOO, cross-validation, model checks and stacking."""
