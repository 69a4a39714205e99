"""Weights within areal sources, where they are zero or unknown."""

from dataclasses import replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.supports.layout import Layout


def with_weights(layout: Layout, mass: Array, unknown_area: Array, values: Array, total: bool) -> Layout:
    """The layout with these weights, and with assumed ones wherever a source's value may lie.

    Args:
        layout: Of areal sources.
        mass: Each atom's known weight.
        unknown_area: The area of each atom whose weight is not known.
        values: The sources' values, with NaN for no estimate.
        total: Whether those are totals.
    """
    held = layout.source_sums(np.nan_to_num(mass))
    area = layout.source_sums(layout.area)
    unknown = layout.source_sums(unknown_area)
    has_weight = held > 0
    implied = _implied_weights(values, held, unknown == 0) if total else np.zeros(len(held))

    # A source without weight says nothing about density. Its own total is shared out by area.
    is_bare = ~has_weight & (unknown == 0)
    by_area = np.maximum(implied, 1e-9 * held.mean()) / area
    mass = np.where(is_bare[layout.source], by_area[layout.source] * layout.area, mass)
    if not unknown.any():
        return layout.weighted(mass, total)

    # Unknown weight is as dense as the rest of its source, or denser if the source's total implies it.
    known_area = np.maximum(area - unknown, 1e-9 * area)
    known_density = held / known_area
    implied_density = np.divide(implied - held, unknown, out=np.zeros(len(held)), where=unknown > 0)
    # A sliver of unknown weight must not take the blame for all of a high total.
    implied_density[has_weight] = np.minimum(implied_density[has_weight], known_density.max())
    density = np.maximum(known_density, implied_density)
    density[density == 0] = held.sum() / known_area.sum()
    assumed = density[layout.source] * unknown_area
    mass = mass + assumed
    share = np.divide(assumed, mass, out=np.zeros(len(mass)), where=mass > 0)
    return replace(layout.weighted(mass, total), unknown=share)


def _implied_weights(totals: Array, held: Array, is_whole: Array) -> Array:
    """The weight that each total implies, at the ratio of the sources whose weights are wholly known."""
    rows = ~np.isnan(totals) & (held > 0)
    if (rows & is_whole).any():
        rows &= is_whole
    ratio = np.abs(totals[rows]).sum() / held[rows].sum()
    return np.abs(np.nan_to_num(totals)) / ratio if ratio else np.zeros(len(held))
