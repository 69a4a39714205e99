"""The zoo: each model turns observations into Stan data, and draws into a fit."""
