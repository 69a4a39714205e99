"""Errors, limits, progress, workers and shipped files. It knows no statistics."""
