"""A sparse Cholesky factor with its selected inverse, which no library with wheels gives."""
