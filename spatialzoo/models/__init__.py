"""The zoo: one file for each model."""
