"""The report of a change of support."""

import numpy as np
import shapely

from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.kriging.krige import Kriged
from spatialzoo.report import charts
from spatialzoo.report.fit import convergence
from spatialzoo.report.maps import Layer, common_scale
from spatialzoo.report.page import Drawing, Panel, Section, cell, render

_PER_AREA = {"m": (1e6, "km²"), "km": (1.0, "km²"), "ft": (5280.0**2, "square mile")}


def kriged_headline(result: Kriged, title: str = "Verdict") -> Section:
    source, unit = result.source, result.source.schema.projection.unit
    text = [
        f"{result.kind.capitalize()}s of {source.schema.response} were moved from {len(source):,} "
        f"{'points' if source.are_points else 'areas'} to {result['mean'].count():,} of "
        f"{len(result.table):,} targets, by the {result.method} method."
    ]
    if fitted := result.covariance:
        text.append(
            f"The covariance is {fitted.name}, with sill {fitted.sill:.3g}, scale {cell(fitted.scale)} "
            f"{unit}, nugget {fitted.nugget:.3g} and white noise {fitted.white:.3g}."
        )
    if (balance := result.balance) is not None:
        gap = (balance["recovered"] - balance["given"]).abs().max() / (balance["given"].abs().max() or 1)
        cause = (
            " Their measurement error was filtered out, which explains the gap."
            if source.has_variance and gap > 1e-6
            else ""
        )
        text.append(f"The parts of each source give back its value to {gap:.1g} of the largest.{cause}")
    warnings = result.findings
    return Section(title, text, warnings, notes=[note for note in result.notes if note not in warnings])


def kriged_drawings(result: Kriged) -> list[Drawing]:
    """Totals are drawn as densities."""
    source, schema = result.source, result.source.schema
    unit, legend = schema.projection.unit, schema.response
    given = TRANSFORMS[schema.transform].inverse(source.values)
    mean, sd = (result[name].to_numpy() for name in ("mean", "sd"))
    if result.kind == "total":
        size, name = _PER_AREA.get(unit, (1.0, f"square {unit}"))
        from_area, to_area = (
            np.where(area > 0, area, 1) / size
            for area in (shapely.area(source.geometry), shapely.area(result.shapes) * result["covered"])
        )
        given, mean, sd, legend = given / from_area, mean / to_area, sd / to_area, f"{legend} per {name}"
    scale, targets = common_scale([given, mean], skewed=result.kind == "total"), Layer(result.shapes, unit)
    found: list[Drawing] = [
        ("Grey marks no value.", Layer(source.geometry, unit).show, given, "Sources", legend, scale),
        ("On the same scale as the sources.", targets.show, mean, "Predictions", legend, scale),
    ]
    if np.isfinite(sd).any():
        errors = sd, "Prediction error", f"sd of {legend}", common_scale([sd], result.kind == "total")
        found.append(("The standard deviation of each prediction.", targets.show, *errors, "magma_r"))
    return found


def kriged_page(result: Kriged) -> str:
    schema, checks = result.source.schema, Section("Checks")
    if result.curve is not None and len(result.curve):
        caption = "Mean products of residuals. A fitted mean pulls them below the model's curve."
        checks.panels.append(Panel.of(caption, charts.covariance, result.curve, schema.projection.unit))
    if result.balance is not None:
        labels = "Mass balance", f"{schema.modelled}, as given", "Recovered from its parts"
        drawn = result.balance["given"].to_numpy(), result.balance["recovered"].to_numpy(), *labels
        checks.panels.append(Panel.of("Each source should lie on the line.", charts.against, *drawn))
    maps = Section("Maps", panels=[Panel.of(*drawing) for drawing in kriged_drawings(result)])
    sections = [kriged_headline(result), maps, *([checks] if checks.panels else [])]
    if result.posterior:
        sections.append(convergence(result.posterior, "The covariance's posterior"))
    return render(f"Change of support for {schema.response}", sections)
