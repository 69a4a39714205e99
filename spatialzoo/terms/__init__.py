"""The summands of a linear predictor. A model is a list of these."""
