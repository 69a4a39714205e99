"""From a model's terms to posterior draws: the Stan programs' data, the methods, and their diagnostics."""
