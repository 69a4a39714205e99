"""What CAGE needs of a fit's finest units: their table, their weights and their draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, rows_named
from spatialzoo.base.progress import warn
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.io.read import is_raster
from spatialzoo.io.table import Reading, Table
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.row_pieces import SUM_OF
from spatialzoo.observations import suspects
from spatialzoo.observations.bands import read_weights
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.answer import answer
from spatialzoo.posterior.fit import Fit
from spatialzoo.space.adjacency import graph_of, join_islands
from spatialzoo.space.places import is_point

_ROWS = "number of rows"  # What counts are weighed by, when they have no exposure or trials.


def require_units(predictor: LinearPredictor) -> None:
    """Refuse a model that has no finest units, or has them without outlines."""
    require(predictor.units, "This needs a fit to areas, by the Bradley model or BYM2.")
    setup = predictor.setup
    schema = setup.schema
    require(
        not is_point(setup.areas).any(),
        f"Regions need the areas' polygons. Fit again with --boundaries FILE --id {schema.id or 'COL'}.",
    )


def on_units(fit: Fit, most: int | None = None) -> Array:
    """(units, draws), on the model's scale."""
    draws = fit.some_draws(most or fit.model.prediction_draws)
    if fit.schema.link and fit.setup.get("stratum_unit") is not None:
        # The link of each unit's crude rate.
        found = answer(fit.support, draws, fit.of_units()).mixture
        return np.random.default_rng(0).normal(found.mean, found.sd)
    return fit.linear_predictor.on_units(draws)


def amounts_column(units: Table, name: str) -> str:
    """The column of the units that holds this amount. For a long table, that is its sum over each area."""
    return units.column(name if units.find(name) or not units.find(f"{SUM_OF}{name}") else f"{SUM_OF}{name}")


def with_weights(fit: Fit, weights: Any) -> tuple[Fit, str | None]:
    """The column that weighs the units. A raster's totals over them become one, in a copy of the fit."""
    if not is_raster(weights):
        return fit, usual_weights(fit.setup, fit.schema, weights)
    name, totals = raster_weights(fit.setup, fit.schema, weights)
    units = units_table(fit.setup, fit.schema).with_results({name: totals})
    return replace(fit, layers=fit.layers | {"units": units}), name


def raster_weights(setup: Setup, schema: Schema, source: Any) -> tuple[str, Array]:
    placed = read_weights(source, schema.projection, Reading(missing=schema.missing))
    totals, (band,) = placed.totals(setup.areas), placed.raster.bands
    require(totals.any(), f"{placed.raster.name} holds no weight in any unit. Check its CRS.")
    if partly := int((placed.known_share(setup.areas) < 0.95).sum()):
        warn(
            f"Warning: {placed.raster.name} lacks data for over 5% of {plural(partly, 'unit')}. Their "
            "weights are those of the rest, so they may be too low."
        )
    for finding in placed.raster.findings:
        warn(f"Warning: {finding}")
    return f"{band} ({placed.raster.name})" if units_table(setup, schema).find(band) else band, totals


def usual_weights(setup: Setup, schema: Schema, column: str | None) -> str | None:
    """Counts are weighed by their exposure or trials, unless the user names other weights."""
    return (schema.size or _ROWS) if column is None and setup.get("unit_size") is not None else column


def joined_graph(setup: Setup) -> sparse.csr_array:
    """The units' neighbours, with any islands joined up so that they can share a region."""
    return graph_of(join_islands(setup.areas, setup["edges"])[0], len(setup.areas))


def units_table(setup: Setup, schema: Schema) -> Table:
    frame = setup.layers["units"].reset_index(drop=True)
    return Table(frame, "The fit's finest units", Reading(missing=schema.missing))


def units_index(setup: Setup) -> pd.Index:
    """As the user's frame had it."""
    index = setup.get("unit_index")
    return pd.RangeIndex(len(setup.areas)) if index is None else pd.Index(index)


def unit_weights(setup: Setup, schema: Schema, column: str | None) -> Array:
    """Each unit's area, or its value in a column such as its people."""
    if column is None:
        return np.asarray(shapely.area(setup.areas))
    if is_raster(column):
        return raster_weights(setup, schema, column)[1]
    if column in (schema.size, _ROWS) and setup.get("unit_size") is not None:
        return setup["unit_size"]
    table = units_table(setup, schema)
    column = amounts_column(table, column)
    values = table.numbers(column)
    if (values < 0).any():
        raise table.refusal(column, values, values < 0, "a weight cannot be negative.")
    require(np.nansum(values) > 0, f"The weights {column!r} are zero or missing in every unit.")
    return np.nan_to_num(values)


def findings_on(fit: Fit, weights: str | None) -> list[str]:
    """What may spoil an average over this fit's units."""
    response, found = fit.schema.response, []
    values = TRANSFORMS[fit.schema.transform].inverse(fit.setup["response"])
    if not fit.schema.link and suspects.looks_like_count(values.round(6), response):
        found.append(
            f"{response!r} looks like a count, and each region gets its average, not its sum. Model a rate, "
            "and weigh it by its denominator with --weights; or use --family poisson --exposure COL."
        )
    if weights not in (None, fit.schema.size, _ROWS):
        assert weights
        units = units_table(fit.setup, fit.schema)
        given = units.numbers(amounts_column(units, weights))
        found += suspects.sentinels(given, weights)
        if (blank := np.isnan(given)).any():
            count = plural(int(blank.sum()), "unit")
            found.append(f"{weights!r} is missing in {count} ({rows_named(blank)}), and was taken as 0.")
    return found
