"""Whole jobs, from input files to an output folder, and the run files that repeat them."""
