"""What the models of point data share."""
