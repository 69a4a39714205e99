"""The finest units of a model of areas, and how the fitted rows lie in them."""
