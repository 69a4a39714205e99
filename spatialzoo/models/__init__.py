"""The zoo: `model.Model`, and one file for each model, which lists its terms."""
