"""Users' files in, results out. No other package knows a file format."""
