"""What a model works out before sampling, and needs again afterwards."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.draw.views import MOST_SHAPES
from spatialzoo.families.family import Family, Outcomes
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.normal import stated_variance
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.io.table import names_in
from spatialzoo.observations import Observations
from spatialzoo.observations.schema import Schema
from spatialzoo.space.anisotropy import Anisotropy


@dataclass
class Setup:
    """The fitted rows, with any partition, basis or units. `setup["xy"]` is a constant's array.

    Attributes:
        constants: Saved with the fit, as its `constant_data`.
        schema: How the user's columns were read.
        notes: What was left out, repaired, chosen or assumed.
        layers: Polygons, which are saved with the fit too.
        findings: What looked wrong with the data.
        sources: Only from `of_sources`, and not saved.
    """

    constants: xr.Dataset
    schema: Schema
    notes: list[str] = field(default_factory=list)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    sources: Field | None = None

    @classmethod
    def of(cls, data: Observations) -> "Setup":
        """The usable rows of `data`, before a model has added anything."""
        usable = data.usable
        constants = xr.Dataset(
            {
                "xy": (("row", "axis"), data.xy),
                "response": ("row", data.y),
                "covariates": (("row", "covariate"), data.x),
                "error_variance": ("row", data.errors[usable]),
            },
            {"row": np.flatnonzero(usable), "covariate": np.array(data.schema.terms, str)},
        )
        if not data.schema.is_plain:
            constants["variables"] = ("row", "variable"), data.variables[usable]
        if data.schema.is_latent:
            constants["size"] = "row", data.sizes[usable]
            constants["side"] = "row", data.sides[usable]
            constants.attrs["family"] = data.schema.family
        if data.half_widths[usable].any():
            constants["half_width"] = "row", data.half_widths[usable]
        if data.reweighed:
            constants["stated_variance"] = "row", data.stated[usable]
        if data.backdrop:
            constants["map_xy"] = ("map_cell", "axis"), data.backdrop[0]
            constants["map_x"] = ("map_cell", variable_dim(data.schema)), data.backdrop[1]
        if len(data) <= MOST_SHAPES and (names := names_in(data.table.frame, data.schema.id)) is not None:
            constants["row_name"] = "row", names[usable]
        if_normal = data.findings_if_normal
        return cls(constants, data.schema, [*data.notes, *if_normal], findings=[*data.findings, *if_normal])

    @classmethod
    def of_sources(cls, sources: Field, schema: Schema) -> "Setup":
        """For the Block GP within `krige`, which has laid out the `sources` with their weights already."""
        constants = xr.Dataset(
            {
                "xy": (("row", "axis"), sources.centres),
                "response": ("row", sources.values),
                "covariates": (("row", "covariate"), sources.source_x[:, 1:]),
                "error_variance": ("row", sources.errors),
            }
        )
        return cls(constants, schema, sources=sources)

    def __getitem__(self, name: str) -> Array:
        return self.constants[name].values

    def get(self, name: str, default: Any = None) -> Any:
        """A constant that only some data have."""
        return self[name] if name in self.constants else default

    @property
    def rows(self) -> int:
        """The number of fitted rows."""
        return self.constants.sizes["row"]

    @property
    def variables(self) -> Array:
        """(rows, variables): see `Schema`."""
        return self["covariates" if self.schema.is_plain else "variables"]

    @property
    def offsets(self) -> Array:
        """(rows,): the formula's offset, or 0."""
        return self.schema.offsets(self.variables)

    @property
    def response_less_offset(self) -> Array:
        """(rows,), of a continuous response: what is left for the other terms to explain."""
        return np.asarray(self["response"] - self.offsets)

    @property
    def anisotropy(self) -> Anisotropy:
        """What takes projected coordinates to the transformed ones."""
        return Anisotropy(*np.asarray(self.get("anisotropy", [])).tolist())

    @property
    def xy(self) -> Array:
        """(rows, 2), in the transformed coordinates, where blocks and bases lie too."""
        return self.anisotropy.points(self["xy"])

    @property
    def sorted_rows(self) -> Array:
        """The rows in the order of their contents. So a fit is the same for any order of its file."""
        rows = self.outcomes
        keys = *self.variables.T, rows.half_width, rows.side, rows.known, rows.y, *self["xy"].T
        return np.lexsort(keys)

    @property
    def family(self) -> Family:
        """The family of the response."""
        return FAMILIES[self.constants.attrs.get("family", "normal")]

    @property
    def transform(self) -> str | None:
        """The name of the response's transform."""
        return self.schema.transform

    @property
    def scale(self) -> str | None:
        """The name of the link or of the transform."""
        return self.family.link or self.transform

    @property
    def outcomes(self) -> Outcomes:
        """The responses, with their exposures, trials or variances, and any censoring."""
        side = self.get("side", np.zeros(self.rows, dtype=int))
        half_width = self.get("half_width", np.zeros(self.rows))
        size = self["size" if self.family.link else "error_variance"]
        return Outcomes(self.family, self["response"], size, side, half_width)

    @property
    def errors(self) -> Array:
        """(rows,): the known variances that the model was fitted with, on its own scale."""
        stated = self["error_variance"]
        return 0 * stated if self.constants.attrs.get("errors_ignored") else stated

    @property
    def stated(self) -> Array:
        """(rows,): the same as the user stated them, in the response's unit."""
        if (stated := self.get("stated_variance")) is not None:
            return np.asarray(stated)
        return stated_variance(self["response"], self.errors, self.transform)

    @property
    def rows_are_areas(self) -> bool:
        """Whether polygons were fitted by a model that keeps no outlines, and takes each as one location."""
        return bool(self.constants.attrs.get("has_areas"))

    @property
    def areas(self) -> Array:
        """The projected polygons of a model that keeps some."""
        return np.array(self.layers["areas"].geometry.values, dtype=object)


def variable_dim(schema: Schema) -> str:
    """The name of the variables' dimension among a fit's constants."""
    return "covariate" if schema.is_plain else "variable"
