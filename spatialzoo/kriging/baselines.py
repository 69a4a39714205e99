"""The paper's two baselines. Neither gives an error."""

import warnings

import geopandas as gpd
import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.kriging.adjust import balanced

_RASTER_CELLS = 60_000


def proportional(field: Field) -> Array:
    """Each atom takes its source's average. NaN where the source has none."""
    values = np.full(field.layout.sources, np.nan)
    values[field.observed] = field.values
    return np.asarray(values[field.layout.source])


def pycnophylactic(field: Field, sources: Array) -> Array:
    """Tobler's smooth surface, from the tobler package, read off at the nodes.

    A raster misses small polygons, so the result is balanced on the exact areas afterwards.
    """
    try:
        import astropy  # noqa: F401  (tobler needs it, and asks only once it is under way)
        from tobler.pycno.pycno import pycno
    except ImportError as error:
        message = "--method pycnophylactic needs tobler: install spatialzoo's 'tobler' extra."
        raise InputError(message) from error
    layout, shapes = field.layout, sources[field.observed]
    west, south, east, north = shapely.total_bounds(shapes)
    side = np.sqrt((east - west) * (north - south) / _RASTER_CELLS)
    frame = gpd.GeoDataFrame({"total": field.values * shapely.area(shapes)}, geometry=shapes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the empty cells outside the domain.
        raster, transform, _ = pycno(frame, "total", cellsize=side, verbose=False)
    column, row = ~transform * tuple(layout.nodes.xy.T)
    at = (
        np.clip(index.astype(int), 0, size - 1)
        for index, size in zip((row, column), raster.shape, strict=True)
    )
    surface, flat = layout.atom_nodes @ (raster[tuple(at)] / side**2), proportional(field)
    surface = np.where(np.isfinite(surface), surface, np.nan_to_num(flat))
    return np.where(np.isnan(flat), np.nan, balanced(field, surface, non_negative=True))
