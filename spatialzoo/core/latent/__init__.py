"""What the models share whose field is sampled, and seen through a family."""
