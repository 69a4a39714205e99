"""What CAGE needs of a fit's finest units: their table, their weights and their draws."""

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, rows_named
from spatialzoo.core.fit import Fit
from spatialzoo.core.setup import Setup
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.io.table import Reading, Table
from spatialzoo.observations import suspects
from spatialzoo.observations.schema import Schema


def units_table(setup: Setup, schema: Schema) -> Table:
    frame = setup.layers["units"].reset_index(drop=True)
    return Table(frame, "The fit's finest units", Reading(missing=schema.missing))


def units_index(setup: Setup) -> pd.Index:
    """As the user's frame had it."""
    return (
        pd.Index(setup["unit_index"]) if "unit_index" in setup.constants else pd.RangeIndex(len(setup.areas))
    )


def unit_weights(setup: Setup, schema: Schema, column: str | None) -> Array:
    """Each unit's area, or its value in a column such as its people."""
    if column is None:
        return np.asarray(shapely.area(setup.areas))
    table = units_table(setup, schema)
    values = table.numbers(column)
    if (values < 0).any():
        raise table.refusal(column, values, values < 0, "a weight cannot be negative.")
    require(np.nansum(values) > 0, f"The weights {column!r} are zero or missing in every unit.")
    return np.nan_to_num(values)


def findings_on(fit: Fit, weights: str | None) -> list[str]:
    """What may spoil an average over this fit's units."""
    response, found = fit.schema.response, []
    values = TRANSFORMS[fit.schema.transform].inverse(fit.setup["response"])
    if suspects.looks_like_count(values.round(6), response):
        found.append(
            f"{response!r} looks like a count, and each region gets its average, not its sum. Model a rate, "
            "and weigh it by its denominator with --weights."
        )
    if weights is not None:
        given = units_table(fit.setup, fit.schema).numbers(weights)
        found += suspects.sentinels(given, weights)
        if (blank := np.isnan(given)).any():
            units = plural(int(blank.sum()), "unit")
            found.append(f"{weights!r} is missing in {units} ({rows_named(blank)}), and was taken as 0.")
    return found
