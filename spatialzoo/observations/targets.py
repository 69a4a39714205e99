"""The rows that a user wants predictions at: which kind of prediction, and whether they are far off."""

from collections.abc import Sequence

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require_choice, rows_named
from spatialzoo.families.normal import READING, SURFACE, Wanted
from spatialzoo.io.table import Table
from spatialzoo.observations.schema import Schema
from spatialzoo.space.blocks import diameter
from spatialzoo.space.places import is_point

# Beyond the data's hull by this share of their diameter; or beyond a covariate's range by its width.
_FAR_IN_SPACE, _FAR_IN_COVARIATE = 0.25, 1.0


def wanted_at(
    table: Table, shapes: Array, schema: Schema, of: str | None, usual: str, errors: Array
) -> tuple[Wanted, list[str]]:
    """By default, points get the `usual` kind and polygons the surface. `errors` are the fitted rows'."""
    if of is not None:
        require_choice("--of", of, (SURFACE, READING))
    reading = np.full(len(shapes), of == READING) if of else is_point(shapes) & (usual == READING)
    stated, notes = np.full(len(shapes), np.nan), list[str]()
    if not (reading.any() and errors.any()):
        return Wanted(reading, stated), notes
    column = schema.moe or schema.variance
    if column and table.find(column):
        stated = schema.stated_errors(table)
    if lacking := int((reading & np.isnan(stated)).sum()):
        notes.append(
            f"{plural(lacking, 'new reading')} without {repr(column) if column else 'a variance'} took "
            f"the fitted rows' mean error variance, {errors.mean():.3g}. --of surface leaves all error out."
        )
    return Wanted(reading, stated, float(errors.mean())), notes


def far_in_space(shapes: Array, xy: Array, name: str, unit: str) -> list[str]:
    """`xy` are the data's places."""
    hull = shapely.convex_hull(shapely.multipoints(xy))
    shapely.prepare(hull)
    outside = np.flatnonzero(~shapely.intersects(hull, shapes) & ~shapely.is_missing(shapes))
    distance = np.zeros(len(shapes))
    distance[outside] = shapely.distance(hull, shapes[outside])
    if not (far := distance > _FAR_IN_SPACE * diameter(xy)).any():
        return []
    return [
        f"{name} has {plural(int(far.sum()), 'row')} far outside the data, by up to "
        f"{distance.max():,.4g} {unit}: {rows_named(far)}. The data say little there; check the "
        "coordinates and their unit."
    ]


def far_in_covariates(new: Array, fitted: Array, terms: Sequence[str], name: str) -> list[str]:
    found = []
    for term, values, known in zip(terms, new.T, fitted.T, strict=True):
        low, high = known.min(), known.max()
        beyond = np.nan_to_num(np.maximum(low - values, values - high))
        if (far := beyond > _FAR_IN_COVARIATE * (high - low)).any():
            found.append(
                f"{name} has {plural(int(far.sum()), 'row')} with {term!r} far outside its fitted range of "
                f"{low:,.6g} to {high:,.6g}, as far as {values[beyond.argmax()]:,.6g}: {rows_named(far)}. "
                "Those predictions extend a straight line far past the data."
            )
    return found
