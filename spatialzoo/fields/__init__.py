"""The mathematics of fields, with no Stan and no files."""
