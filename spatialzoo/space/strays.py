"""Locations that lie far from all the rest, as failed geocodes do."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, rows_named
from spatialzoo.io.numbers import is_sentinel
from spatialzoo.space.places import place_numbers

_FEWEST_PLACES = 8
_CORE = 0.9  # The share of locations that is trusted to show where the data are.
# Gaps that set a location apart, in diameters of the rest: any location, and one at a telltale value.
_APART, _TELLTALE_APART = 3.0, 0.25


def on_sphere(lon: Array, lat: Array) -> Array:
    east, north = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def strays(places: gpd.GeoSeries, name: str) -> list[str]:
    """A sentence that names such rows, if there are any."""
    bounds = shapely.bounds(np.asarray(places.values))
    rows = np.flatnonzero(~np.isnan(bounds[:, 0]))
    written = (bounds[rows, :2] + bounds[rows, 2:]) / 2
    place = place_numbers(written)
    xy = written[np.unique(place, return_index=True)[1]]
    if len(xy) < _FEWEST_PLACES:
        return []
    degrees = places.crs is not None and places.crs.is_geographic
    telltale = (xy == 0).any(axis=1) | is_sentinel(xy).any(axis=1)
    far = _apart(on_sphere(*xy.T) if degrees else xy, telltale)[place]
    if not far.any():
        return []
    marked = np.zeros(len(places), dtype=bool)
    marked[rows[far]] = True
    (x, y), axes = written[far][0], ("lon", "lat") if degrees else ("x", "y")
    return [
        f"{name} has {plural(int(far.sum()), 'row')} far from all the others, as a failed geocode would "
        f"be: {rows_named(marked)}, {'the first ' if far.sum() > 1 else ''}at {axes[0]} {x:.10g}, "
        f"{axes[1]} {y:.10g}. Correct or remove {'them' if far.sum() > 1 else 'it'}: such a location "
        "stretches the domain, and spoils ranges and bases."
    ]


def _apart(points: Array, telltale: Array) -> Array:
    radius = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    ordered = np.sort(radius)
    first = min(int(_CORE * len(ordered)), len(ordered) - 1)
    jumps = np.flatnonzero(np.diff(ordered[first - 1 :]) > 2 * _APART * ordered[first - 1 : -1])
    far = radius > ordered[first - 1 + jumps[0]] if len(jumps) else np.zeros(len(points), dtype=bool)
    rest, suspects = points[~far & ~telltale], np.flatnonzero(telltale)
    if len(suspects) and len(rest) > 2 * len(suspects):
        tree, width = KDTree(rest), np.linalg.norm(np.ptp(rest, axis=0))
        spacing = tree.query(rest[:: 1 + len(rest) // 2000], 2)[0][:, 1].max()
        far[suspects] |= tree.query(points[suspects])[0] > max(_TELLTALE_APART * width, 2 * spacing)
    return far
