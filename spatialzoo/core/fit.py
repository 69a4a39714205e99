"""The one kind of fit that every model gives."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.core.convergence import Diagnostics
from spatialzoo.core.predictor import Predictor
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Conditional, Setup
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.io.store import Stored
from spatialzoo.observations.schema import Schema

if TYPE_CHECKING:
    from spatialzoo.core.model import Model

__all__ = ["Conditional", "Fit"]  # A released manual imports both from here.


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
        findings: What looked wrong with the data. They are among the notes too.
    """

    model: "Model"
    schema: Schema
    sampler: Sampler
    idata: xr.DataTree
    diagnostics: Diagnostics
    notes: list[str]
    seconds: float
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)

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
    def setup(self) -> Setup:
        return Setup(
            self.idata["constant_data"].to_dataset(),
            self.notes,
            self.layers,
            self.findings,
            self.schema.transform,
        )

    def some_draws(self, most: int) -> Draws:
        """At most this many draws, evenly spaced through the chains."""
        posterior = self.idata["posterior"]
        chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        chosen = np.divmod(evenly_spaced(chains * length, most), length)
        draws = {str(name): array.values[chosen] for name, array in posterior.data_vars.items()}
        for slopes, intercept in (("beta", "alpha"), ("beta_mean", "alpha_mean"), ("beta_sd", "alpha_sd")):
            if intercept in draws:
                draws.setdefault(slopes, np.zeros((*draws[intercept].shape, 0)))
        return draws

    def mixture(self, shapes: Array, x: Array) -> Mixture:
        draws = self.some_draws(self.model.prediction_draws)
        return self.model.predictive(self.setup, draws, shapes, x)

    @property
    def usual_target(self) -> str:
        return self.model.usual_target(self.setup)

    @property
    def areas(self) -> Array | None:
        return self.setup.areas if "areas" in self.layers else None

    def stored(self) -> Stored:
        description = {
            "model": self.model.name,
            "settings": self.model.settings(),
            "schema": asdict(self.schema),
            "sampler": asdict(self.sampler),
            "diagnostics": asdict(self.diagnostics),
            "notes": self.notes,
            "seconds": self.seconds,
            "findings": self.findings,
        }
        return Stored(description, self.idata, self.layers)

    @classmethod
    def restored(cls, model: "Model", stored: Stored) -> "Fit":
        saved = stored.description
        assert stored.idata is not None
        posterior = stored.idata["posterior"].to_dataset()
        if empty := [name for name, size in posterior.sizes.items() if not size]:
            stored.idata["posterior"] = posterior.drop_dims(empty)
        return cls(
            model,
            Schema.from_dict(saved["schema"]),
            Sampler(**saved["sampler"]),
            stored.idata,
            Diagnostics(**saved["diagnostics"]),
            saved["notes"],
            saved["seconds"],
            stored.layers,
            saved["findings"],
        )
