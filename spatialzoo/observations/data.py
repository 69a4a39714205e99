"""Observations: a response and its covariates, at points or on polygons."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import optimize

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require, require_choice, rows_named
from spatialzoo.base.words import number
from spatialzoo.families import normal, rates
from spatialzoo.families.family import EXACT, Outcomes
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.formula.formula import Formula
from spatialzoo.io.join import id_columns
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading, Table, with_missing
from spatialzoo.observations import censoring, counts, formulas, suspects
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.collinearity import check_design, check_groups
from spatialzoo.observations.schema import Schema, with_exposures
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.gridding import as_squares
from spatialzoo.space.places import (
    centres,
    has_places,
    has_repeats,
    is_point,
    place_numbers,
    places_by_name,
    read_places,
    with_boundaries,
)
from spatialzoo.space.projection import Projection
from spatialzoo.space.strays import strays

_FEWEST_PLACES = 4


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """Column names, from a list or from one string with commas."""
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return list(names or ())


class Observations:
    """A response and its covariates, at points or on polygons.

    Rows with a missing response, location, covariate or margin are left out of fits, and counted in
    `notes`. What looks wrong with the rest, such as -9999 or a failed geocode, is in `findings`.

    Args:
        source: A DataFrame, a GeoDataFrame, or the path of a file. A raster gives its cells' centres.
        response: The column to model.
        covariates: Columns of numbers, dates or text. Text is dummy-coded, and a date counts days.
        coords: The x and y columns, where their names do not show it.
        crs: A code such as "EPSG:4326", or "planar". It overrides the file's own.
        moe: A column of 90% margins of error.
        variance: A column of error variances.
        transform: "log" or "logit". Variances follow by the delta method.
        categorical: Covariates whose numbers are class codes.
        missing: Values that mean no data, such as -9999.
        boundaries: A file or frame of polygons, for a table that has none.
        id: The column that joins the two; or "COL=COL", the table's and then the boundaries'. It also
            names the areas of a model's `graph`, and then the table needs no locations.
        zeros: "half" lets a transform take zeros: each counts as half the least other value.
        reading: Settles what the file leaves ambiguous. `Reading(coded="censor")` fits `<0.5` as a bound.
        family: "normal", "student", "poisson", "negbin", "zip", "zinb", "binomial", "betabinomial" or
            "tweedie".
        exposure: Under a log link, a column of people, time, effort or expected cases.
        trials: For binomial and betabinomial, a column of the number examined. A 0/1 response needs none.
        rasters: GeoTIFF or NetCDF files, or xarray objects, whose bands are covariates: those that
            `covariates` names, or else all. They are sampled at points, and averaged over polygons.
        suppressed: What a suppressed cell of the response, such as `*` or `ND`, stands for: "1-4" or (1, 4).
        censored: A column that marks values as bounds: `<`, `left` or 1; `>` or `right`. With it, or with
            `suppressed`, coded values such as `<0.5` are fitted as bounds too.
        formula: In place of `response` and `covariates`, such as "y ~ s(depth) + sex*age + (1|village)".

    Examples:
        >>> frame = pd.DataFrame({"x": [0, 1, 2], "y": [0, 1, 0], "temp": [20.5, None, 22.0]})
        >>> data = Observations(frame, response="temp", crs="planar")
        >>> len(data), data.notes
        (2, ["1 row left out: 'temp' is missing."])
    """

    def __init__(
        self,
        source: Source,
        response: str | None = None,
        covariates: str | Sequence[str] = (),
        *,
        coords: str | Sequence[str] | None = None,
        crs: str | None = None,
        moe: str | None = None,
        variance: str | None = None,
        transform: str | None = None,
        categorical: str | Sequence[str] = (),
        missing: Any = (),
        boundaries: Source | None = None,
        id: str | None = None,
        zeros: str | None = None,
        reading: Reading | None = None,
        family: str = "normal",
        exposure: str | None = None,
        trials: str | None = None,
        rasters: Any = None,
        suppressed: str | tuple[float, float] | None = None,
        censored: str | None = None,
        formula: str | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        table = read_table(source, with_missing(reading, missing))
        self.arguments: list[dict[str, Any]] = [arguments | {"source": table}]  # Of each layer.
        table = formulas.with_labels_apart(table, formula, as_names(categorical))
        table, self.id = with_boundaries(table, boundaries, id, crs), id
        parsed = None
        if formula is not None:
            parsed = formulas.read_left_side(formula, table, response, as_names(covariates), transform)
            response = parsed.response.label
            formulas.require_suitable_transform(parsed, family)
            transform = parsed.transform or transform
        if response is None:
            raise InputError("Name the column to model with --response, or give a --formula.")
        size = counts.size_column(
            family, exposure, trials, {"transform": transform, "moe": moe, "variance": variance}
        )
        if transform is not None:
            require_choice("--transform", transform, ("log", "logit"))
        require(not (moe and variance), "Give --moe or --variance, not both.")
        response, coords = table.column(response), as_names(coords) or None
        table = replace(table, notes=list(table.notes), findings=list(table.findings))
        if parsed:
            parsed = formulas.with_exposure(parsed, table, family, exposure)
        if parsed and parsed.exposure:
            formulas.require_exposures(parsed, table, table.categories(response) != "")
            table = with_exposures(table, parsed)
            size = parsed.exposure.label
        size = size and table.column(size)
        require(
            size != response, f"{response!r} is both the response and its {FAMILIES[family].size_setting}."
        )
        self.sizes = counts.read_sizes(table, size, FAMILIES[family])
        asked = censoring.Censoring.checked(suppressed, censored)
        cells = counts.read_response(table, response, FAMILIES[family], self.sizes, asked)
        values, self.sides, self.half_widths = censoring.as_sides(cells, TRANSFORMS[transform])
        names = next(iter(table.find(id_columns(id, table)[0])), None) if id else None
        placeless = bool(names and coords is None and not has_places(table))
        places = places_by_name(table, str(names)) if placeless else read_places(table, coords, crs)
        far = [] if placeless else strays(places.where(~np.isnan(values)), table.name)
        try:
            projection = Projection.for_places(places)
        except InputError as error:
            raise InputError(" ".join(far or strays(places, table.name)) or str(error)) from None
        input_crs, marks = places.crs and places.crs.to_wkt(), list(table.reading.missing)
        schema = Schema(response, {}, transform, coords, input_crs, projection, moe, variance, missing=marks)
        schema = replace(schema, family=family, size=size, id=names, placeless=placeless)
        if schema.link:
            given = Outcomes(FAMILIES[family], values, self.sizes, self.sides, self.half_widths)
            values = counts.checked_counts(table, response, size, given).y
            self.sides[np.isnan(values)] = EXACT
        schema = replace(schema, censored=bool(self.sides.any()))
        self.geometry = projection.apply(places)
        schema = replace(schema, shares_areas=has_repeats(self.geometry, placeless))
        require(
            not (placeless and rasters is not None), f"--rasters needs locations, and {table.name} has none."
        )
        bands = Bands.read(rasters, projection, table.reading)
        schema, terms, classes = _named(schema, table, bands, parsed, covariates, as_names(categorical))
        table = bands.added_to(table, self.geometry, schema.bands, classes)
        self.schema = schema.with_covariates(table, terms, classes, ~np.isnan(values))
        require(response not in self.schema.covariates, f"{response!r} is both the response and a covariate.")
        formulas.require_numbers(self.schema)
        self.table, self.places = table, places
        self.read_variables(self.schema, ~np.isnan(values) & ~shapely.is_missing(self.geometry))
        self.stated = self.schema.stated_errors(table)
        self.has_variance = bool(moe or variance)
        self.notes = list(dict.fromkeys([*table.findings, *table.notes]))
        self._assume_censored_margins(values)
        self.usable = self._usable_rows(values)
        if bounds := int((self.sides[self.usable] != EXACT).sum()):
            self.notes.append(f"{plural(bounds, 'coded value')} in {response!r} fitted as censored.")
        table.findings += censoring.left_out(self.sides, self.usable, response)
        named = [*table.frame.columns, *(name for placed in bands.rasters for name in placed.raster.names)]
        self.idle_marks = table.reading.idle_marks(
            named, f"{table.name} or its rasters" if bands.rasters else table.name
        )
        table.findings += self.idle_marks.values()
        self.given = values.copy()  # Also in the rows that are left out.
        values[~self.usable] = np.nan
        link, of_rates = TRANSFORMS[transform], None
        if zeros is not None:
            require_choice("--zeros", zeros, ["half"])
            require(transform, "--zeros needs --transform log or logit.")
            of_rates = normal.variance_of_rates(values, self.stated, transform)
            self.notes += normal.move_off_bounds(
                values, self.stated if self.has_variance else None, transform
            )
        if (outside := (values <= link.bounds[0]) | (values >= link.bounds[1])).any():
            cause = f"--transform {transform} needs {link.requirement}."
            if np.isin(values[outside], link.bounds).all():
                cause += " --zeros half moves such values inside, by half the least other value."
            cause += counts.tweedie_advice(values) if transform == "log" else ""
            raise table.refusal(response, values, outside, cause)
        self.values = link.forward(values)
        self.has_zero_rates = of_rates is not None
        self.errors = normal.fitted_variance(values, self.stated, transform) if of_rates is None else of_rates
        self.reweighed = self.has_zero_rates or _reweigh(self)
        if self.reweighed:
            self.notes.append(
                "Each variance was taken at its value shrunk towards the others. If these are rates and you "
                "have the counts, --family binomial or poisson needs no such approximation."
            )
        self.findings = list(dict.fromkeys([*table.findings, *far, *self._suspects(values)]))
        self.notes += [finding for finding in self.findings if finding not in self.notes]
        self.backdrop = bands.backdrop(self.schema, self.shapes)
        self.is_hidden = np.zeros(len(values), dtype=bool)

    def read_variables(self, schema: Schema, fitted: Array) -> None:
        """In a row that is not `fitted`, a term may have no value. Its covariates then count as blank."""
        self.variables = schema.variables_in(self.table)
        formulas.require_defined(schema, self.table, self.variables, fitted)
        self.variables[~schema.is_defined(self.variables), : schema.group_columns.start] = np.nan
        self.design = schema.design(self.variables)

    def reread(self, **changes: Any) -> "Observations":
        """The same rows, read again with some arguments changed, such as the `formula` or the `family`."""
        if changes.get("formula") is not None:
            changes = {"response": None, "covariates": ()} | changes
        fresh = combine([Observations(**arguments | changes) for arguments in self.arguments])
        return fresh.keeping(~self.is_hidden[fresh.usable]) if self.is_hidden.any() else fresh

    def _assume_censored_margins(self, values: Array) -> None:
        filled = censoring.assumed_variances(
            values, self.stated, self.sides, TRANSFORMS[self.schema.transform]
        )
        if count := int(np.isnan(self.stated).sum() - np.isnan(filled).sum()):
            self.notes.append(
                f"{self.schema.moe or self.schema.variance!r} is missing in {plural(count, 'censored row')}. "
                "Each takes that of the exact rows nearest in value."
            )
        self.stated = filled

    def _usable_rows(self, values: Array) -> Array:
        schema, usable = self.schema, np.ones(len(values), dtype=bool)
        groups = schema.group_columns
        for cause, missing in (
            (f"{schema.response!r} is missing", np.isnan(values)),
            ("the location is missing or empty", shapely.is_missing(self.geometry)),
            ("a covariate is missing", np.isnan(self.variables[:, : groups.start]).any(axis=1)),
            ("a group is missing", np.isnan(self.variables[:, groups]).any(axis=1)),
            (f"{schema.moe or schema.variance!r} is missing", np.isnan(self.stated)),
            (f"{schema.size!r} is 0 or missing, and there are no cases", ~(self.sizes > 0)),
        ):
            if count := int((missing & usable).sum()):
                self.notes.append(f"{plural(count, 'row')} left out: {cause}.")
            usable &= ~missing
        require(usable.any(), f"No row of {self.table.name} can be used. " + " ".join(self.notes))
        return usable

    def _suspects(self, values: Array) -> list[str]:
        schema = self.schema
        large = np.zeros(len(values), dtype=bool)
        if schema.size:
            large[self.usable] = suspects.large_areas(self.y, self.sizes[self.usable])
        found = suspects.sentinels(np.where(self.sides == EXACT, values, np.nan), schema.response, large)
        if name := schema.moe or schema.variance:
            found += suspects.sentinels(
                np.where(self.usable, self.table.numbers(name, margin=True), np.nan), name
            )
            found += suspects.exact_zeros(values, self.stated, schema.response, name)
        if schema.size:
            found += self._suspect_sizes(schema.size, large)
        rows = self.outcomes
        found += counts.separation(rows, self.x, schema.terms, schema.response)
        for term, column in zip(schema.variables, self.variables.T, strict=True):
            if term in schema.covariates and term not in schema.dates:
                found += suspects.sentinels(np.where(self.usable, column, np.nan), term, large)
                found += suspects.class_codes(column[self.usable], rows.family.empirical(rows)[0], term)
        if self.shares_places:
            setting = np.column_stack(
                [self.place, self.variables[self.usable], self._other_columns()[self.usable]]
            )
            found += suspects.copies(setting, self.y, np.flatnonzero(self.usable))
        return found

    def _suspect_sizes(self, name: str, large: Array) -> list[str]:
        sizes = self.sizes[self.usable]
        exposure = self.schema.formula and self.schema.formula.exposure
        if exposure and exposure.kind == "exp":
            found = suspects.unlogged_offset(self.y, sizes, exposure.operands[0].label)
            if found:
                return found
        found = suspects.sentinels(np.where(self.usable, self.sizes, np.nan), name, large)
        if self.schema.link == "log":
            others = pd.DataFrame(self.table.frame).select_dtypes("number")[self.usable]
            found += suspects.logged_exposure(self.y, sizes, name, others, is_offset=bool(exposure))
        return found

    def _other_columns(self) -> Array:
        """As codes: whatever else tells two rows apart, such as a date. A row's own number does not."""
        frame = (
            pd.DataFrame(self.table.frame)
            .drop(columns=self.schema.response)
            .select_dtypes(exclude="geometry")
        )
        codes = [pd.factorize(cells.astype(str))[0] for _, cells in frame.items()]
        return np.column_stack([np.zeros(len(frame)), *(x for x in codes if x.max() + 1 < len(frame))])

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
    def outcomes(self) -> Outcomes:
        """The usable rows, as their family takes them."""
        known = self.sizes if self.schema.link else self.errors
        family = FAMILIES[self.schema.family]
        return Outcomes(family, self.values, known, self.sides, self.half_widths).rows(self.usable)

    @property
    def x(self) -> Array:
        """The usable rows' design of the fixed effects, (rows, terms)."""
        return np.asarray(self.design[self.usable])

    @property
    def y_less_offset(self) -> Array:
        """The usable rows' response, transformed, less any offset of the formula."""
        return np.asarray(self.y - self.schema.offsets(self.variables[self.usable]))

    @property
    def shapes(self) -> Array:
        """The usable rows' projected geometries."""
        return np.asarray(self.geometry[self.usable])

    @property
    def xy(self) -> Array:
        """The usable rows' projected points or centroids, (rows, 2)."""
        return centres(self.shapes)

    @property
    def place(self) -> Array:
        """A number for each usable row, which rows at one location share."""
        return place_numbers(self.xy + shapely.area(self.shapes)[:, None] ** 0.5)

    @property
    def shares_places(self) -> bool:
        return bool(self.place.max() + 1 < len(self))

    @property
    def findings_if_normal(self) -> list[str]:
        """What a normal model of this response should warn of, beside the `findings`."""
        return [] if self.schema.scale else suspects.not_normal(self.y, self.schema.response)

    @property
    def are_points(self) -> bool:
        return bool(is_point(self.shapes).all())

    def with_assumed_margins(self) -> "Observations":
        """Counts whose margin is blank are kept, with the variance that the others have for their size."""
        placed = ~shapely.is_missing(self.geometry) & ~np.isnan(self.variables).any(axis=1)
        if not (blank := placed & ~np.isnan(self.given) & np.isnan(self.stated)).any():
            return self
        size = np.column_stack([np.ones(len(blank)), np.abs(self.given)])
        assumed = size[blank] @ optimize.nnls(size[self.usable], self.stated[self.usable])[0]
        kept, column = copy.copy(self), self.schema.moe or self.schema.variance
        kept.usable = self.usable | blank
        kept.values, kept.stated = np.where(kept.usable, self.given, np.nan), self.stated.copy()
        kept.stated[blank] = assumed
        kept.errors = kept.stated
        margins = normal.MOE_PER_SD * np.sqrt(assumed)
        kept.notes = [note for note in self.notes if not note.endswith(f"{column!r} is missing.")]
        kept.notes.append(
            f"{plural(len(assumed), 'row')} left {column!r} blank ({rows_named(blank)}). The counts "
            f"are kept, with margins of {number(margins.min())} to {number(margins.max())} assumed from the "
            "other rows of their size."
        )
        return kept

    def withdraw(self, findings: Sequence[str]) -> None:
        """Takes back findings that another file has answered."""
        self.notes = [note for note in self.notes if note not in findings]
        self.findings = [finding for finding in self.findings if finding not in findings]

    def over_squares(self) -> "Observations":
        """A raster's values as those of its whole cells, as totals are."""
        if self.table.lattice is None:
            return self
        whole = copy.copy(self)
        whole.table = as_squares(self.table)
        whole.places = whole.table.frame.geometry.set_crs(self.places.crs, allow_override=True)
        whole.geometry = self.schema.projection.apply(whole.places)
        return whole

    def keeping(self, rows: Array) -> "Observations":
        """Only these of the usable rows. The others keep their location and lose their response."""
        kept = copy.copy(self)
        kept.usable = np.zeros_like(self.usable)
        kept.usable[np.flatnonzero(self.usable)[rows]] = True
        kept.is_hidden = self.is_hidden | (self.usable & ~kept.usable)
        kept.values = np.where(kept.usable, self.values, np.nan)
        kept.errors = np.where(kept.usable, self.errors, np.nan)
        # A held-out value must not shape its neighbours' weights.
        if self.reweighed and not self.has_zero_rates:
            _reweigh(kept)
        return kept

    def in_transformed_coordinates(self, anisotropy: Anisotropy) -> "Observations":
        """These rows, in transformed coordinates, where the field is isotropic."""
        moved = copy.copy(self)
        moved.geometry = anisotropy.shapes(self.geometry)
        return moved

    def like(self, other: "Observations") -> "Observations":
        """These rows, in the projection and the covariate coding of `other`."""
        ours, theirs = self.schema, other.schema
        require(
            (ours.transform, ours.family, bool(ours.size))
            == (theirs.transform, theirs.family, bool(theirs.size))
            and len(ours.covariates) == len(theirs.covariates)
            and ours.groups == theirs.groups,
            f"{self.table.name} and {other.table.name} need the same covariates, family and transform.",
        )
        aligned = copy.copy(self._with_labels_as_written(theirs.as_written))
        aligned.schema = theirs
        aligned.geometry = theirs.projection.apply(self.places, self.table.name)
        aligned.read_variables(theirs, self.usable)
        return aligned

    def _with_labels_as_written(self, names: list[str]) -> "Observations":
        """Read again, if one of these columns has lost a trailing zero."""
        source: Table = self.arguments[0]["source"]
        lost = [name for name in names if name in source.written and name not in self.schema.as_written]
        if not lost or len(self.arguments) > 1:
            return self
        return self.reread(source=source.as_written(names))

    def require_plain(self, what: str) -> None:
        """For a method that needs locations, and exact values with normal noise."""
        require(
            not self.schema.placeless,
            f"{what} needs locations, and {self.table.name} has only {self.schema.id!r}.",
        )
        require(
            not self.schema.is_latent,
            f"{what} takes exact values with normal noise, and no other --family or censored values. "
            "The gp and bym2 models take those.",
        )

    def check_fittable(self, least_rows: int) -> None:
        """Refuse data that no spatial model can be fitted to."""
        name, least = self.table.name, least_rows + len(self.schema.terms)
        require(
            len(self) >= least,
            f"Too few rows: {name} has {len(self)} usable, and this needs at least {least}.",
        )
        counts.require_variation(self.outcomes, self.schema.response, name)
        constant = np.ptp(self.outcomes.rates) <= 1e-12 * np.abs(self.outcomes.rates).max()
        require(not constant, f"The response {self.schema.response!r} is constant in {name}.")
        places = self.place.max() + 1
        require(
            places >= _FEWEST_PLACES,
            f"The rows of {name} lie at only {plural(places, 'location')}, and a spatial model needs "
            f"{_FEWEST_PLACES}. Check --coords.",
        )
        schema = self.schema
        check_design(self.x, schema.terms, schema)
        if schema.formula:
            check_groups(schema.formula, self.variables[self.usable, schema.group_columns], self.x)


def _named(
    schema: Schema,
    table: Table,
    bands: Bands,
    formula: Formula | None,
    covariates: str | Sequence[str],
    categorical: list[str],
) -> tuple[Schema, list[str], list[str]]:
    """The schema with its bands and its formula; the covariates' names; and those that hold classes."""
    if formula is None:
        names = bands.covariates(as_names(covariates), categorical)
        return replace(schema, bands=bands.chosen([*names, *categorical], table)), names, categorical
    formula = formulas.read_right_side(formula, table, bands)
    table.notes += bands.unused(formula.covariates)
    schema = replace(schema, formula=formula, bands=[name for name in formula.covariates if bands.find(name)])
    return schema, formula.covariates, formulas.classes_of(formula, table, categorical)


def _reweigh(data: Observations) -> bool:
    """Sets the usable rows' `errors` under a transform, from those rows alone. Says if any was shrunk."""
    transform = data.schema.transform
    if transform is None or not data.has_variance:
        return False
    values = TRANSFORMS[transform].inverse(data.y)
    stated = data.stated[data.usable]
    xy = None if data.schema.placeless else data.xy
    shrunk = rates.variance_when_shrunk(values, stated, transform, data.x, xy)
    own = normal.fitted_variance(values, stated, transform)
    data.errors[data.usable] = own if shrunk is None else shrunk
    return shrunk is not None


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
    for name in (
        "geometry",
        "design",
        "variables",
        "is_hidden",
        "usable",
        "given",
        "values",
        "stated",
        "errors",
        "sizes",
        "sides",
        "half_widths",
    ):
        setattr(joined, name, np.concatenate([getattr(part, name) for part in parts]))
    joined.schema = replace(first.schema, censored=bool(joined.sides[joined.usable].any()))
    crs = first.places.crs
    joined.places = gpd.GeoSeries(
        pd.concat([p.places.to_crs(crs) if crs else p.places for p in parts], ignore_index=True)
    )
    frames = [pd.DataFrame(part.table.frame) for part in parts]
    joined.table = replace(
        first.table,
        frame=pd.concat(frames, ignore_index=True),
        name=" and ".join(part.table.name for part in parts),
        lattice=None,
    )
    joined.arguments = [arguments for part in parts for arguments in part.arguments]
    joined.reweighed = any(part.reweighed for part in parts)
    joined.has_zero_rates = any(part.has_zero_rates for part in parts)
    joined.notes = [note for part in parts for note in part.notes]
    joined.findings = [finding for part in parts for finding in part.findings]
    idle = set.intersection(*(set(part.idle_marks) for part in parts))  # A mark need only suit one layer.
    joined.withdraw([text for part in parts for mark, text in part.idle_marks.items() if mark not in idle])
    return joined
