"""What models are made of: parameters, locations, the fitted data, and the linear predictor."""
