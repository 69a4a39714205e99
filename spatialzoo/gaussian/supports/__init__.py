"""Gaussian processes seen through their averages over points and polygons.

A support is a point or a polygon. Sources are the supports that hold data, and targets are those to be
predicted. An atom is a part of the overlay of the two, and a node is a point of an atom's quadrature.
Equations and sections are those of Gotway and Young (2007).
"""
