"""The bases that a `Penalised` term can have."""
