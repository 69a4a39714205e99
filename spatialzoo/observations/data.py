"""Observations: a response and its covariates, at points or on polygons."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require, require_choice
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading, Table
from spatialzoo.observations.schema import Schema, covariate_levels
from spatialzoo.space.adjacency import is_collinear
from spatialzoo.space.places import centres, is_point, read_places
from spatialzoo.space.projection import Projection

MOE_PER_SD = float(ndtri(0.95))


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """Column names, from a list or from one string with commas."""
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return list(names or ())


class Observations:
    """A response and its covariates, at points or on polygons.

    Rows with a missing response, place, covariate or margin are left out of fits, and counted in
    `notes`.

    Args:
        source: A DataFrame, a GeoDataFrame, or the path of a file.
        response: The column to model.
        covariates: Columns of numbers or text. Text is dummy-coded.
        coords: The x and y columns, where their names do not show it.
        crs: A code such as "EPSG:4326", or "planar". It overrides the file's own.
        moe: A column of 90% margins of error.
        variance: A column of error variances.
        transform: "log" or "logit". Variances follow by the delta method.
        reading: Settles what the file leaves ambiguous.

    Examples:
        >>> frame = pd.DataFrame({"x": [0, 1, 2], "y": [0, 1, 0], "temp": [20.5, None, 22.0]})
        >>> data = Observations(frame, response="temp", crs="planar")
        >>> len(data), data.notes
        (2, ["1 row left out: 'temp' is missing."])
    """

    def __init__(
        self,
        source: Source,
        response: str,
        covariates: str | Sequence[str] = (),
        *,
        coords: str | Sequence[str] | None = None,
        crs: str | None = None,
        moe: str | None = None,
        variance: str | None = None,
        transform: str | None = None,
        reading: Reading | None = None,
    ) -> None:
        if transform is not None:
            require_choice("--transform", transform, ("log", "logit"))
        require(not (moe and variance), "Give --moe or --variance, not both.")
        table = read_table(source, reading)
        response, coords = table.column(response), as_names(coords) or None
        values = table.numbers(response)
        places = read_places(table, coords, crs)
        levels = covariate_levels(table, as_names(covariates), ~np.isnan(values))
        require(response not in levels, f"{response!r} is both the response and a covariate.")
        input_crs = places.crs and places.crs.to_wkt()
        projection = Projection.for_places(places)
        self.schema = Schema(response, levels, transform, coords, input_crs, projection)
        self.table, self.places = table, places
        self.geometry = projection.apply(places)
        self.design = self.schema.design(table)
        errors = _error_variance(table, moe, variance)
        self.has_variance = bool(moe or variance)
        self.usable = np.ones(len(values), dtype=bool)
        self.notes = list(dict.fromkeys(table.notes))
        for cause, missing in (
            (f"{response!r} is missing", np.isnan(values)),
            ("the place is missing or empty", shapely.is_missing(self.geometry)),
            ("a covariate is missing", np.isnan(self.design).any(axis=1)),
            (f"{moe or variance!r} is missing", np.isnan(errors)),
        ):
            if count := int((missing & self.usable).sum()):
                self.notes.append(f"{plural(count, 'row')} left out: {cause}.")
            self.usable &= ~missing
        require(self.usable.any(), f"No row of {table.name} can be used. " + " ".join(self.notes))
        link = TRANSFORMS[transform]
        values[~self.usable] = np.nan
        if (outside := (values <= link.bounds[0]) | (values >= link.bounds[1])).any():
            cause = f"--transform {transform} needs {link.requirement}."
            raise table.fault(response, outside, cause)
        self.values = link.forward(values)
        self.errors = errors * link.slope(values) ** 2

    def __len__(self) -> int:
        return int(self.usable.sum())

    def __repr__(self) -> str:
        kind = "points" if self.are_points else "areas"
        return f"<Observations of {self.schema.modelled} at {len(self):,} {kind}>"

    @property
    def y(self) -> Array:
        """The usable rows' response, transformed."""
        return np.asarray(self.values[self.usable])

    @property
    def x(self) -> Array:
        """The usable rows' covariates, (rows, terms)."""
        return np.asarray(self.design[self.usable])

    @property
    def shapes(self) -> Array:
        """The usable rows' projected geometries."""
        return np.asarray(self.geometry[self.usable])

    @property
    def xy(self) -> Array:
        """The usable rows' projected points or centroids, (rows, 2)."""
        return centres(self.shapes)

    @property
    def are_points(self) -> bool:
        return bool(is_point(self.shapes).all())

    def keeping(self, rows: Array) -> "Observations":
        """Only these of the usable rows. The others keep their place and lose their response."""
        kept = copy.copy(self)
        kept.usable = np.zeros_like(self.usable)
        kept.usable[np.flatnonzero(self.usable)[rows]] = True
        kept.values = np.where(kept.usable, self.values, np.nan)
        kept.errors = np.where(kept.usable, self.errors, np.nan)
        return kept

    def like(self, other: "Observations") -> "Observations":
        """These rows, in the projection and the covariate coding of `other`."""
        ours, theirs = self.schema, other.schema
        require(
            ours.transform == theirs.transform and len(ours.covariates) == len(theirs.covariates),
            f"{self.table.name} and {other.table.name} need the same covariates and transform.",
        )
        aligned = copy.copy(self)
        aligned.schema = theirs
        aligned.geometry = theirs.projection.apply(self.places, self.table.name)
        aligned.design = theirs.design(self.table)
        return aligned

    def check_fittable(self, least_rows: int) -> None:
        """Refuse data that no spatial model can be fitted to."""
        name, least = self.table.name, least_rows + len(self.schema.terms)
        require(
            len(self) >= least,
            f"Too few rows: {name} has {len(self)} usable, and this needs at least {least}.",
        )
        constant = np.ptp(self.y) <= 1e-12 * np.abs(self.y).max()
        require(not constant, f"The response {self.schema.response!r} is constant in {name}.")
        require(
            not (self.are_points and is_collinear(self.xy)),
            f"The points of {name} lie on one line. Check --coords.",
        )
        check_design(self.x, self.schema.terms)


def combine(layers: Observations | Sequence[Observations]) -> Observations:
    """Several layers as one, in the projection of the first."""
    if isinstance(layers, Observations):
        return layers
    valid = isinstance(layers, Sequence) and all(isinstance(x, Observations) for x in layers)
    require(valid and len(layers), "The data must be Observations, or a list of them.")
    if len(layers) == 1:
        return layers[0]
    require(
        len({layer.has_variance for layer in layers}) == 1,
        "Give --variance or --moe for every layer, or for none.",
    )
    first = layers[0]
    parts = [layer.like(first) for layer in layers]
    joined = copy.copy(first)
    for name in ("geometry", "design", "usable", "values", "errors"):
        setattr(joined, name, np.concatenate([getattr(part, name) for part in parts]))
    crs = first.places.crs
    joined.places = gpd.GeoSeries(
        pd.concat([p.places.to_crs(crs) if crs else p.places for p in parts], ignore_index=True)
    )
    frames = [pd.DataFrame(part.table.frame) for part in parts]
    joined.table = replace(
        first.table,
        frame=pd.concat(frames, ignore_index=True),
        name=" and ".join(part.table.name for part in parts),
    )
    joined.notes = [note for part in parts for note in part.notes]
    return joined


def check_design(design: Array, terms: Sequence[str]) -> None:
    for column, term in enumerate(terms):
        constant = np.ptp(design[:, column]) <= 1e-12 * np.abs(design[:, column]).max()
        require(not constant, f"The covariate {term!r} is constant. Leave it out.")
    if len(terms) > 1:
        scaled = (design - design.mean(axis=0)) / design.std(axis=0)
        strength, direction = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        if strength[0] < 1e-10:
            involved = [repr(t) for t, w in zip(terms, direction[:, 0], strict=True) if abs(w) > 1e-4]
            raise InputError(f"The covariates {', '.join(involved)} are collinear. Leave one out.")


def _error_variance(table: Table, moe: str | None, variance: str | None) -> Array:
    name = moe or variance
    if name is None:
        return np.zeros(len(table.frame))
    values = table.numbers(name, margin=True)
    if (values < 0).any():
        what = "a margin of error" if moe else "a variance"
        raise table.fault(table.column(name), values < 0, f"{what} cannot be negative.")
    return (values / MOE_PER_SD) ** 2 if moe else values
