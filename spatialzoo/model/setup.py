"""What a model works out before sampling, and needs again afterwards."""

from collections.abc import Callable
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
from spatialzoo.io.table import names_in
from spatialzoo.observations import Observations
from spatialzoo.space.anisotropy import Anisotropy

_ROWS_PER_PART = 1000


@dataclass
class Setup:
    """`constants` and `layers` are saved with the fit. `setup["xy"]` is a constant's array."""

    constants: xr.Dataset
    notes: list[str] = field(default_factory=list)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    transform: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)  # For sampling only, and not saved.

    @classmethod
    def of(cls, data: Observations) -> "Setup":
        constants = xr.Dataset(
            {
                "xy": (("row", "axis"), data.xy),
                "response": ("row", data.y),
                "covariates": (("row", "covariate"), data.x),
                "error_variance": ("row", data.errors[data.usable]),
            },
            {"row": np.flatnonzero(data.usable), "covariate": np.array(data.schema.terms, str)},
        )
        if data.schema.is_latent:
            constants.update(
                {"size": ("row", data.sizes[data.usable]), "side": ("row", data.sides[data.usable])}
            )
            constants.attrs["family"] = data.schema.family
        if data.half_widths[data.usable].any():
            constants["half_width"] = "row", data.half_widths[data.usable]
        if data.reweighed:
            constants["stated_variance"] = "row", data.stated[data.usable]
        if data.backdrop:
            constants.update(
                {
                    "map_xy": (("map_cell", "axis"), data.backdrop[0]),
                    "map_x": (("map_cell", "covariate"), data.backdrop[1]),
                }
            )
        if len(data) <= MOST_SHAPES and (names := names_in(data.table.frame, data.schema.id)) is not None:
            constants["row_name"] = "row", names[data.usable]
        own = data.findings_if_normal
        return cls(
            constants, [*data.notes, *own], findings=[*data.findings, *own], transform=data.schema.transform
        )

    def __getitem__(self, name: str) -> Array:
        return self.constants[name].values

    @property
    def anisotropy(self) -> Anisotropy:
        return Anisotropy(*self["anisotropy"].tolist()) if "anisotropy" in self.constants else Anisotropy()

    @property
    def xy(self) -> Array:
        """The rows' places in the model's own plane, where its groups and its basis lie too."""
        return self.anisotropy.points(self["xy"])

    @property
    def terms(self) -> int:
        """The intercept and the covariates."""
        return self.constants.sizes["covariate"] + 1

    @property
    def in_own_order(self) -> Array:
        """The rows sorted by their contents. Sampling them so makes a fit the same for any file order."""
        rows = self.outcomes
        return np.lexsort(
            (*self["covariates"].T, rows.half_width, rows.side, rows.known, rows.y, *self["xy"].T)
        )

    @property
    def family(self) -> Family:
        return FAMILIES[self.constants.attrs.get("family", "normal")]

    @property
    def scale(self) -> str | None:
        """The link or the transform."""
        return self.family.link or self.transform

    @property
    def outcomes(self) -> Outcomes:
        side = self["side"] if "side" in self.constants else np.zeros(self.constants.sizes["row"], dtype=int)
        half_width = self["half_width"] if "half_width" in self.constants else np.zeros(len(side))
        known = self["size" if self.family.link else "error_variance"]
        return Outcomes(self.family, self["response"], known, side, half_width)

    @property
    def errors(self) -> Array:
        """The known variances that the model was fitted with, on its own scale."""
        stated = self["error_variance"]
        return 0 * stated if self.constants.attrs.get("errors_ignored") else stated

    @property
    def stated(self) -> Array:
        """The same as the user stated them, in the response's unit."""
        if "stated_variance" in self.constants:
            return self["stated_variance"]
        return stated_variance(self["response"], self.errors, self.transform)

    @property
    def areas(self) -> Array:
        """The projected polygons of a model that has some."""
        return np.array(self.layers["areas"].geometry.values, dtype=object)


@dataclass(frozen=True)
class Conditional:
    """`function(*arguments)` gives the mean and sd, (draws, rows), of each row given the rest.

    In a latent model they are those of the field, and the family has yet to add its noise, `tau`.
    """

    rows: Array
    function: Callable[..., tuple[Array, Array]]
    arguments: tuple[Any, ...]
    tau: Array | None = None

    @classmethod
    def known(cls, mean: Array, sd: Array, tau: Array | None = None) -> list["Conditional"]:
        """For results that are in hand already, in parts that can be smoothed in parallel."""
        parts = np.array_split(np.arange(mean.shape[1]), -(-mean.shape[1] // _ROWS_PER_PART))
        return [cls(rows, _pair, (mean[:, rows], sd[:, rows]), tau) for rows in parts]


def _pair(mean: Array, sd: Array) -> tuple[Array, Array]:
    return mean, sd
