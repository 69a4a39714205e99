"""Points and polygons as one kind of support: projection, quadrature, adjacency."""
