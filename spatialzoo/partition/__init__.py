"""Finite-difference clustering (Heaton, Christensen and Terres 2017, section 3)."""
