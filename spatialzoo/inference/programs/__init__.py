"""For each hand-written Stan program: its data and its initial values, from a model's terms."""
