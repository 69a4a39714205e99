"""The result of a change of support, and how it shows itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.words import number
from spatialzoo.draw.display import Displayable
from spatialzoo.draw.views import Layer, Section, View, cell, common_scale, shaded
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.io.table import names_in
from spatialzoo.observations import Observations
from spatialzoo.posterior.fit import Fit
from spatialzoo.space.anisotropy import Anisotropy

_PER_AREA = {"m": (1e6, "km²"), "km": (1.0, "km²"), "ft": (5280.0**2, "square mile")}


@dataclass(frozen=True, repr=False, eq=False)
class Kriged(Displayable):
    """The result of `krige`. `result["mean"]` is short for `result.table["mean"]`.

    Attributes:
        table: The target's rows, plus `mean`, `sd`, `lower`, `upper`, and the share `covered` by
            the sources. `predicts` is "surface" for the latent field, and "reading" for a new observation.
        covariance: The covariance used; under "bayes", its posterior medians.
        curve: Empirical and fitted covariance against support-averaged distance.
        balance: For each areal source, its `given` value and that `recovered` from its parts.
        notes: What was left out, adjusted or assumed.
        findings: What may spoil the results. They are among the notes too.
        anisotropy: The `ratio` and `bearing` that were used. A ratio of 1 is none.
    """

    table: pd.DataFrame
    covariance: Covariance | None
    curve: pd.DataFrame | None
    balance: pd.DataFrame | None
    notes: list[str]
    kind: str
    method: str
    source: Observations
    shapes: Array
    posterior: Fit | None
    findings: list[str]
    anisotropy: Anisotropy
    on_cells: bool = False

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def __repr__(self) -> str:
        what = f"{self.kind.capitalize()}s of {self.source.schema.response}"
        return f"<{what} on {len(self.table):,} targets, by {self.method}>"

    def section(self, title: str = "Change of support") -> Section:
        source, unit = self.source, self.source.schema.projection.unit
        text = [
            f"{self.kind.capitalize()}s of {source.schema.response} were moved from {len(source):,} "
            f"{'points' if source.are_points else 'areas'} to {self['mean'].count():,} of "
            f"{len(self.table):,} targets, by the {self.method} method."
        ]
        if fitted := self.covariance:
            text.append(
                f"The covariance is {fitted.name}, with sill {number(fitted.sill)}, scale "
                f"{cell(fitted.scale)} "
                f"{unit}, nugget {number(fitted.nugget)} and white noise {number(fitted.white)}."
            )
        if (balance := self.balance) is not None:
            gap = (balance["recovered"] - balance["given"]).abs().max() / (balance["given"].abs().max() or 1)
            closeness = f"to {number(gap, 1)} of the largest" if gap > 1e-9 else "exactly"
            text.append(f"The parts of each source give back its value {closeness}.")
            if source.has_variance and gap > 1e-6:
                text[-1] += " Their measurement error was filtered out, which explains the gap."
        return Section(title, text, self.findings, notes=self.notes)

    def views(self) -> list[View]:
        """Totals are drawn as densities."""
        source, schema, are_totals = self.source, self.source.schema, self.kind == "total"
        unit, legend = schema.projection.unit, schema.response
        given = TRANSFORMS[schema.transform].inverse(source.values)
        mean, sd = (self[name].to_numpy() for name in ("mean", "sd"))
        if are_totals:
            size, name = _PER_AREA.get(unit, (1.0, f"square {unit}"))
            from_area, to_area = (
                np.where(area > 0, area, 1) / size
                for area in (shapely.area(source.geometry), shapely.area(self.shapes) * self["covered"])
            )
            given, mean, sd, legend = given / from_area, mean / to_area, sd / to_area, f"{legend} per {name}"
        scale, targets = (
            common_scale([given, mean], are_totals),
            Layer(self.shapes, unit, names=names_in(self.table, source.id), are_cells=self.on_cells),
        )
        found = [
            shaded(
                Layer(source.geometry, unit, names=names_in(source.table.frame, source.schema.id)),
                given,
                "Sources",
                legend,
                scale,
                caption="Grey marks no value.",
            ),
            shaded(
                targets,
                mean,
                "Predictions",
                legend,
                scale,
                caption="On the same colour scale as the sources.",
            ),
        ]
        if np.isfinite(sd).any():
            scale, caption = common_scale([sd], are_totals), "The standard deviation of each prediction."
            found.append(
                shaded(targets, sd, "Prediction error", f"sd of {legend}", scale, "magma_r", caption)
            )
        return found
