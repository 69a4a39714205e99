"""Saved fits of earlier formats, brought up to today's on reading."""

import numpy as np
import xarray as xr

from spatialzoo.io.store import Stored
from spatialzoo.model.units.row_pieces import strata_constants

_POINT_MODELS_OF_FORMAT_1 = ("cgp", "cgp0", "fr", "fsa")


def migrated(stored: Stored) -> Stored:
    """Bring a saved fit up to today's format, in place, and return it. A stack needs no change itself."""
    if stored.idata is None:
        return stored
    if stored.format == 1:
        _from_format_1(stored, stored.idata)
    if stored.format <= 2:
        _from_format_2(stored, stored.idata)
    return stored


def _from_format_1(stored: Stored, idata: xr.DataTree) -> None:
    description = stored.description
    description["findings"] = []
    description["sampler"]["extensions"] = 0
    description["settings"]["priors"]["pooling"] = 0.0
    if description["model"] in ("cgp", "cgp0"):
        description["settings"]["membership"] = "nearest"
    if description["model"] in (*_POINT_MODELS_OF_FORMAT_1, "block_gp"):
        description["settings"]["anisotropy"] = "none"
    if description["model"] in _POINT_MODELS_OF_FORMAT_1:
        idata["constant_data"].attrs["errors_ignored"] = 1
    if description["model"] == "fr":
        idata["constant_data"].attrs["place_effects"] = 0


def _from_format_2(stored: Stored, idata: xr.DataTree) -> None:
    """A model of areas did not keep its strata, so they are rebuilt from the rows that it fitted."""
    constants = idata["constant_data"].to_dataset()
    schema = stored.description["schema"]
    if stored.description["model"] == "block_gp":
        idata["constant_data"].attrs["smooth_at_points"] = 1  # A point had none of its area's white noise.
    is_bym2 = stored.description["model"] == "bym2"
    is_count = schema.get("family") in ("poisson", "negbin", "binomial")
    if not (is_bym2 or (is_count and "unit_size" in constants)):
        return
    row = constants["share_row"].values
    unit = constants["share_unit"].values
    unit_x = constants["unit_x"].values
    size = constants["share"].values * (constants["size"].values[row] if is_count else 1)
    fitted = np.bincount(unit, size, len(unit_x))
    if is_count and "unit_size" not in constants:
        constants["unit_size"] = "unit", np.where(fitted > 0, fitted, np.median(fitted[fitted > 0]))
    if np.bincount(unit).max() > 1:
        # Rows with no response were not kept. Their people take the unit's mean covariates.
        rest = np.where(fitted > 0, 0, 1.0)
        if is_bym2 and is_count:
            rest = np.maximum(constants["unit_size"].values - fitted, rest)
        with_rest = np.flatnonzero(rest > 1e-9 * fitted)
        stratum_unit = np.r_[unit, with_rest]
        stratum_x = np.vstack([constants["covariates"].values[row], unit_x[with_rest]])
        stratum_size = np.r_[size, rest[with_rest]]
        constants.update(strata_constants(stratum_unit, stratum_x, stratum_size))
        schema["shares_areas"] = is_bym2
        if schema.get("size") in stored.layers["units"]:  # It held each area's first row.
            stored.layers["units"][schema["size"]] = constants["unit_size"].values
    idata["constant_data"] = constants
