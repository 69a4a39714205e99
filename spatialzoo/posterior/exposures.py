"""The exposure of a new row, when the fit was given none: each fitted row then had an exposure of 1."""

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import warn
from spatialzoo.gaussian.repeats import place_among
from spatialzoo.model.units.finest import unit_areas
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.posterior.strata import in_units
from spatialzoo.space.places import centres, is_point


def fitted_rows_in(fit: PosteriorPredictive, shapes: Array, x: Array, unit: Array | None) -> Array:
    """Return how many fitted rows each new row stands for, (rows,). Where unclear: NaN, and a warning.

    Args:
        fit: A fit of counts, with no exposure or trials.
        shapes: (rows,), projected.
        x: (rows, variables), with NaN where a covariate is not given.
        unit: (rows,), each row's finest unit, if identifiers name those.
    """
    areas = fit.areas
    present = ~shapely.is_missing(shapes)
    counts = np.where(is_point(shapes), 1.0, np.nan)
    is_region = present & ~is_point(shapes)
    if areas is not None and fit.units and fit.units.size is not None:
        is_region = present & (is_region | is_point(areas).all())
        unit_of_region = None if unit is None else unit[is_region]
        counts[is_region] = _in_areas(fit, shapes[is_region], x[is_region], unit_of_region)
    elif fit.fitted_to_areas and is_region.any():
        is_fitted = place_among(centres(shapes[is_region]), fit.setup["xy"]) >= 0
        counts[is_region] = np.where(is_fitted, 1.0, np.nan)
    if unclear := int(np.isnan(counts[present]).sum()):
        warn(
            f"{plural(unclear, 'row')} left without counts: the fit has no exposure or trials, so `mean` is "
            "that of one fitted row. For a total, predict at such rows, and sum them with --by."
        )
    return counts


def _in_areas(fit: PosteriorPredictive, shapes: Array, x: Array, unit: Array | None) -> Array:
    areas = fit.setup.areas
    rows_in_unit = fit.setup["unit_size"]
    if unit is None:
        parts = in_units(shapes, areas)
        shape = parts.shape
        unit = parts.unit
        share = np.where(parts.area > 0, parts.area / unit_areas(areas)[unit], 1.0)
    else:
        shape = np.arange(len(shapes))
        share = np.ones(len(shapes))
    if not fit.schema.shares_areas:
        return np.bincount(shape, share * rows_in_unit[unit], len(shapes))
    # In a long table, an area with all its covariates is one row. With none it is all its rows.
    is_one_row = (np.bincount(shape, minlength=len(shapes)) == 1) & ~np.isnan(x).any(axis=1)
    is_all_rows = np.isnan(x).all(axis=1) & ~is_one_row
    one_row = np.bincount(shape, share, len(shapes))
    all_rows = np.bincount(shape, share * rows_in_unit[unit], len(shapes))
    return np.select([is_one_row, is_all_rows & bool(x.shape[1])], [one_row, all_rows], np.nan)
