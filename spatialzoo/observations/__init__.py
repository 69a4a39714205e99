"""A user's columns as a response, a design and locations, and the checks on them."""

from spatialzoo.observations.collinearity import check_design
from spatialzoo.observations.data import Observations, as_names, combine

__all__ = ["Observations", "as_names", "check_design", "combine"]
