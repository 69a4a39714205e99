"""The one kind of fit that every model gives."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.core.convergence import Diagnostics
from spatialzoo.core.predictor import Predictor
from spatialzoo.core.scaling import Draws
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.io.store import Stored
from spatialzoo.observations.schema import Schema

if TYPE_CHECKING:
    from spatialzoo.core.model import Model


@dataclass
class Setup:
    """All that a model works out before sampling, and needs again afterwards."""

    constants: xr.Dataset
    notes: list[str] = field(default_factory=list)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)  # For sampling only, and not saved.

    @property
    def areas(self) -> Array:
        """The projected polygons of a model that has some."""
        return np.array(self.layers["areas"].geometry.values, dtype=object)


@dataclass(frozen=True)
class Conditional:
    """`function(*arguments)` gives the mean and sd, (draws, rows), of each row given the rest."""

    rows: Array
    function: Callable[..., tuple[Array, Array]]
    arguments: tuple[Any, ...]

    @classmethod
    def known(cls, mean: Array, sd: Array) -> list["Conditional"]:
        """For results that are in hand already, in parts that can be smoothed in parallel."""
        parts = np.array_split(np.arange(mean.shape[1]), -(-mean.shape[1] // 1000))
        return [cls(rows, _pair, (mean[:, rows], sd[:, rows])) for rows in parts]


def _pair(mean: Array, sd: Array) -> tuple[Array, Array]:
    return mean, sd


@dataclass(repr=False, eq=False)
class Fit(Predictor):
    """A fitted model.

    Attributes:
        model: The model, with its settings.
        idata: An ArviZ DataTree: `posterior` in the user's units, `sample_stats`,
            `observed_data`, and `constant_data` with what prediction needs.
        diagnostics: R-hat, ESS, divergences, and `warnings` in plain words.
        notes: What was left out, repaired, chosen or assumed.
        seconds: The time that the fit took.
    """

    model: "Model"
    schema: Schema
    sampler: Sampler
    idata: xr.DataTree
    diagnostics: Diagnostics
    notes: list[str]
    seconds: float
    _layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)

    @property
    def approximate(self) -> bool:
        return self.diagnostics.approximate

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd and 95% interval. Basis and unit effects are left out."""
        rows = {}
        for name, array in self.idata["posterior"].data_vars.items():
            if {"basis", "unit"} & set(array.dims):
                continue
            for index in np.ndindex(array.shape[2:]):
                labels = [str(array[d].values[i]) for d, i in zip(array.dims[2:], index, strict=True)]
                draws = array.values[(..., *index)].ravel()
                row = draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])
                rows[f"{name}[{', '.join(labels)}]" if labels else name] = row
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "lower", "upper"])

    def __repr__(self) -> str:
        rows = self.idata["constant_data"].sizes["row"]
        status = self.diagnostics.status
        return f"<{self.model.title} fit of {self.schema.modelled} to {rows:,} rows: {status}>"

    @property
    def _setup(self) -> Setup:
        return Setup(self.idata["constant_data"].to_dataset(), self.notes, self._layers)

    def _draws(self, most: int) -> Draws:
        """At most this many draws, evenly spaced through the chains."""
        posterior = self.idata["posterior"]
        chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        chosen = np.divmod(evenly_spaced(chains * length, most), length)
        return {str(name): array.values[chosen] for name, array in posterior.data_vars.items()}

    def _mixture(self, shapes: Array, x: Array) -> Mixture:
        draws = self._draws(self.model.prediction_draws)
        return self.model.predictive(self._setup, draws, shapes, x)

    @property
    def _predicts_without_error(self) -> bool:
        return self.model.uses_known_errors

    @property
    def _areas(self) -> Array | None:
        return self._setup.areas if "areas" in self._layers else None

    def _stored(self) -> Stored:
        description = {
            "model": self.model.name,
            "settings": self.model.settings(),
            "schema": asdict(self.schema),
            "sampler": asdict(self.sampler),
            "diagnostics": asdict(self.diagnostics),
            "notes": self.notes,
            "seconds": self.seconds,
        }
        return Stored(description, self.idata, self._layers)

    @classmethod
    def _restored(cls, model: "Model", stored: Stored) -> "Fit":
        saved = stored.description
        assert stored.idata is not None
        return cls(
            model,
            Schema.from_dict(saved["schema"]),
            Sampler(**saved["sampler"]),
            stored.idata,
            Diagnostics(**saved["diagnostics"]),
            saved["notes"],
            saved["seconds"],
            stored.layers,
        )
