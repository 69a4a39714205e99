"""The interpolated likelihood: the fast route for a Matérn process under normal noise."""
