"""A user's columns as a response, a design and locations, and the checks on them."""

from spatialzoo.observations.data import Observations, as_names, check_design, combine

__all__ = ["Observations", "as_names", "check_design", "combine"]
