"""The rows that a user wants predictions at: which kind of prediction, and whether they are far off."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural, require, require_choice, rows_named
from spatialzoo.base.progress import warn
from spatialzoo.base.words import number
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.normal import READING, SURFACE, Wanted
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.io.join import loosened
from spatialzoo.io.table import Table
from spatialzoo.observations.counts import read_sizes
from spatialzoo.observations.schema import Schema
from spatialzoo.space.blocks import diameter
from spatialzoo.space.places import is_point

# Beyond the data's hull by this share of their diameter; or beyond a covariate's range by its width.
_FAR_IN_SPACE, _FAR_IN_COVARIATE = 0.25, 1.0


def wanted_at(
    table: Table,
    shapes: Array,
    schema: Schema,
    of: str | None,
    usual: str,
    errors: Array,
    sizes: Array | None = None,
) -> tuple[Wanted, list[str]]:
    """By default, points get the `usual` kind and polygons the latent field. `errors` are the fitted rows'.

    `sizes` are exposures or trials that take the place of the table's.
    """
    if of is not None:
        require_choice("--of", of, (SURFACE, READING))
    reading = np.full(len(shapes), of == READING) if of else is_point(shapes) & (usual == READING)
    stated, notes = np.full(len(shapes), np.nan), list[str]()
    if schema.link:
        given = f", if {table.name} has {schema.size!r}" if schema.size else ""
        require(
            of != READING,
            f"Under --family {schema.family}, mean is of the rate. A new count is in count_mean, count_lower "
            f"and count_upper{given}. Leave --of out.",
        )
        if sizes is not None:
            stated = sizes.copy()
        elif table.find(schema.size) if schema.size else schema.link == "log":
            stated = read_sizes(table, schema.size, FAMILIES[schema.family])
    if not (reading.any() and errors.any()):
        return Wanted(reading, stated), notes
    column = schema.moe or schema.variance
    if column and table.find(column):
        stated = schema.stated_errors(table)
    if lacking := int((reading & np.isnan(stated)).sum()):
        notes.append(
            f"{plural(lacking, 'new observation')} without {repr(column) if column else 'a variance'} took "
            f"the fitted rows' mean error variance, {number(errors.mean())}. --of surface leaves all error "
            "out."
        )
    return Wanted(reading, stated, float(errors.mean())), notes


def tell_of_unseen(schema: Schema, table: Table, emptied: Array, what: str) -> None:
    """Of the rows that were left empty for a class that no fitted row had."""
    for name, unseen in schema.unseen_classes(table).items():
        classes = table.categories(name)[unseen & emptied]
        if len(classes):
            warn(unseen_warning(name, sorted(set(classes)), len(classes), what))


def unseen_warning(name: str, classes: Sequence[str], count: int, what: str) -> str:
    shown = listed([*map(repr, classes[:5]), *["others"] * (len(classes) > 5)])
    return f"Warning: in {plural(count, what)}, {name!r} is of a class that no fitted row has: {shown}."


def checked_threshold(exceeds: float | None, schema: Schema) -> float | None:
    if exceeds is not None:
        low, high = TRANSFORMS[schema.scale].bounds
        require(np.isfinite(exceeds), "--exceeds takes a number.")
        require(
            low <= exceeds <= high,
            f"--exceeds {exceeds:g} is not a value that {schema.predicted} can take. "
            + ("Give a share from 0 to 1, such as 0.2 for 20%." if high == 1 else "Give one from 0 up."),
        )
    return exceeds


def areas_named(table: Table, column: str, units: Table) -> Array:
    """Each row's position among a fit's units, by its identifier; −1 where that is blank."""
    names, known = (pd.Series(x.categories(column), dtype="string") for x in (table, units))
    if loosened(known).nunique() == known.nunique():
        names, known = loosened(names), loosened(known)
    position = names.map(dict(zip(known, range(len(known)), strict=True))).to_numpy(float, na_value=np.nan)
    if (unknown := np.isnan(position) & (names != "").to_numpy(dtype=bool)).any():
        raise table.fault(table.column(column), unknown, "the fit has no such area.")
    return np.nan_to_num(position, nan=-1).astype(int)


def beyond_hull(shapes: Array, xy: Array) -> Array:
    """Each shape's distance from the data's locations `xy`, where that is far; and otherwise 0."""
    hull = shapely.convex_hull(shapely.multipoints(xy))
    shapely.prepare(hull)
    outside = np.flatnonzero(~shapely.intersects(hull, shapes) & ~shapely.is_missing(shapes))
    distance = np.zeros(len(shapes))
    distance[outside] = shapely.distance(hull, shapes[outside])
    return np.where(distance > _FAR_IN_SPACE * diameter(xy), distance, 0)


def beyond_range(new: Array, fitted: Array) -> Array:
    """The same for each covariate and its fitted range."""
    beyond = np.nan_to_num(np.maximum(fitted.min(axis=0) - new, new - fitted.max(axis=0)))
    return np.where(beyond > _FAR_IN_COVARIATE * np.ptp(fitted, axis=0), beyond, 0)


def far_in_space(shapes: Array, xy: Array, name: str, unit: str) -> list[str]:
    distance = beyond_hull(shapes, xy)
    if not (far := distance > 0).any():
        return []
    return [
        f"{name} has {plural(int(far.sum()), 'row')} far outside the data, by up to "
        f"{number(distance.max(), 4)} {unit}: {rows_named(far)}. The data say little there; check the "
        "coordinates and their unit."
    ]


def far_in_covariates(new: Array, fitted: Array, terms: Sequence[str], name: str) -> list[str]:
    found = []
    for term, values, known, beyond in zip(terms, new.T, fitted.T, beyond_range(new, fitted).T, strict=True):
        low, high = known.min(), known.max()
        if (far := beyond > 0).any():
            found.append(
                f"{name} has {plural(int(far.sum()), 'row')} with {term!r} far outside its fitted range of "
                f"{number(low, 6)} to {number(high, 6)}, as far as {number(values[beyond.argmax()], 6)}: "
                f"{rows_named(far)}. "
                "Those predictions extend a straight line far past the data."
            )
    return found
