"""Prediction by a latent model of areas."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.definition import JointErrors
from spatialzoo.core.latent.model import Latent
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Setup
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.fields.repeats import place_among
from spatialzoo.space.overlay import intersect
from spatialzoo.space.places import centres, is_point


@dataclass(frozen=True, kw_only=True)
class Areal(Latent):
    """A region's rate is its cases over its exposure, so it averages its units' rates by their exposure."""

    prediction_draws = 1000
    needs_places_ahead = True
    knows_covariates = True

    @abstractmethod
    def unit_effects(self, setup: Setup, draws: Draws) -> tuple[Array, Array, Array]:
        """(units, draws): the field without each unit's own effect; that effect; and its prior's sd."""

    def on_units(self, setup: Setup, draws: Draws) -> Array:
        return np.add(*self.unit_effects(setup, draws)[:2])

    def has_tau(self, setup: Setup) -> bool:
        """Where each area is read once, its own effect is all the normal noise that can be told."""
        is_plain = setup.family.name == "normal" and np.bincount(setup["share_unit"]).max() == 1
        return setup.family.has_tau and not is_plain

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """A shape within one unit takes any covariates of its own. A larger one takes its units'."""
        (smooth, own, own_sd), weights = self.unit_effects(setup, draws), _weights(setup, shapes)
        link, pieces = TRANSFORMS[setup.family.link], np.diff(weights.indptr)
        mean, variance = np.full((2, len(shapes), smooth.shape[1]), np.nan)
        if (several := pieces > 1).any():
            mean[several] = link.forward(link.inside(weights[several] @ link.inverse(smooth + own)))
            variance[several] = 0
        single = pieces == 1
        unit = weights.indices[weights.indptr[:-1][single]]
        seen = np.isin(unit, setup["share_unit"])[:, None]
        changed = np.nan_to_num(x[single] - setup["unit_x"][unit]) @ draws["beta"].T
        mean[single], variance[single] = smooth[unit] + seen * own[unit] + changed, ~seen * own_sd[unit] ** 2
        return Mixture.of_draws(mean, variance)

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """Each area has noise of its own, which partly cancels in a region of several."""
        found = super().predictive(setup, draws, shapes, x)
        rows_are_units = np.bincount(setup["share_row"]).max() == 1
        if not (self.has_tau(setup) and rows_are_units):
            return found
        parts = _weights(setup, shapes)
        if setup.family.link:  # The noise multiplies each area's cases.
            parts = parts * np.exp(self.on_units(setup, draws)).mean(axis=1)
        total = parts.sum(axis=1)
        left = np.divide((parts**2).sum(axis=1), total**2, out=np.ones(len(shapes)), where=total > 0)
        return found.with_nugget(found.nugget * left[:, None])

    def joint_errors(self, setup: Setup, draws: Draws) -> JointErrors:
        return Multiscale(setup).joint_errors(len(draws["alpha"]))


def _weights(setup: Setup, shapes: Array) -> sparse.csr_array:
    """(shapes, units), each row summing to 1 or empty."""
    areas = setup.areas
    if is_point(areas).all():  # The areas have no outlines, so only their own points name them.
        unit = place_among(centres(shapes), centres(areas))
        found = np.flatnonzero(is_point(shapes) & (unit >= 0))
        return sparse.csr_array((np.ones(len(found)), (found, unit[found])), (len(shapes), len(areas)))
    pieces = intersect(shapes, areas, negligible=1e-6)
    mass = np.where(pieces.area > 0, pieces.area, 1.0)
    if "unit_size" in setup.constants:
        people = mass * (setup["unit_size"] / Multiscale(setup).area)[pieces.unit]
        mass = np.where(np.bincount(pieces.shape, people)[pieces.shape] > 0, people, mass)
    # A sliver with next to no people would otherwise make a region of what is one unit.
    kept = mass > 1e-6 * np.bincount(pieces.shape, mass)[pieces.shape]
    share = mass[kept] / np.bincount(pieces.shape, mass * kept)[pieces.shape[kept]]
    return sparse.csr_array((share, (pieces.shape[kept], pieces.unit[kept])), (len(shapes), len(areas)))
