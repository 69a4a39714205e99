"""The report of a fit's predictions at some points, polygons or cells."""

from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.errors import require
from spatialzoo.base.progress import printable
from spatialzoo.base.words import number
from spatialzoo.draw.page import ZOOM, render
from spatialzoo.draw.views import Layer, Scale, Section, View, shaded
from spatialzoo.evaluate.assessment import on_data_checks
from spatialzoo.evaluate.loo import can_loo, loo_for_report
from spatialzoo.io.read import is_raster, read_raster, read_table
from spatialzoo.io.table import Reading, names_in
from spatialzoo.observations import as_names
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.stack import Stack
from spatialzoo.report.effects import effects
from spatialzoo.report.fit import diagnostics, guide
from spatialzoo.report.methods import LOO, methods
from spatialzoo.space.places import has_places, has_repeats

_MOST_CELLS, _MOST_LISTED, _LIKELY = 300_000, 100, 0.9
_HEADINGS = {
    "mean": "Mean",
    "lower": "95% from",
    "upper": "to",
    "exceedance": "Exceedance",
    "count_mean": "Count",
    "count_lower": "Count from",
    "count_upper": "Count to",
    "weight": "Weight",
}


def prediction_page(
    saved: Fit | Stack,
    predictions: Any,
    exceeds: float | None,
    coords: Any,
    crs: str | None,
    by: Any,
    kind: str,
) -> str:
    table = (
        read_raster(predictions, Reading()).table(Reading(), _MOST_CELLS)
        if is_raster(predictions)
        else read_table(predictions)
    )
    require(
        {"mean", "sd", "lower", "upper"} <= set(frame := table.frame),
        "The predictions must be those that `predict` gave.",
    )
    schema, are_cells = saved.schema, table.lattice is not None
    fits = {saved.model.title: saved} if isinstance(saved, Fit) else saved.fits
    name = next(iter(fits)) if isinstance(saved, Fit) else max(saved.weights, key=lambda x: saved.weights[x])
    fit, names, views = fits[name], None if are_cells else names_in(frame, schema.id), []
    # The results come last. A user's own column may have the name of one that was not asked for.
    results = frame.iloc[:, list(frame).index("mean") :]
    threshold = "the threshold" if exceeds is None else number(exceeds, 6)
    what = schema.predicted if kind == "average" else f"total {schema.response}"
    has_map = not schema.placeless
    if by:  # Groups of points have no location, and strata of one region would hide each other.
        keys = [column for name in as_names(by) for column in table.find(name)] or ["group"]
        names = frame[keys].astype(str).agg(", ".join, axis=1).map(printable).to_numpy()
        has_map = has_map and has_places(table) and not has_repeats(saved.shapes_of(table), False)
        coords, crs = None, None
    if has_map:
        shapes = saved.shapes_of(table, as_names(coords) or None, crs)
        views = _maps(
            Layer(shapes, schema.projection.unit, names=names, are_cells=are_cells),
            results,
            what,
            threshold,
        )
    checked = diagnostics(name, fit, fit.maps(), loo_for_report(fit))
    text = [
        f"{name if len(fits) == 1 else f'A stack, led by {name},'} "
        f"{_summary(results, what, are_cells, threshold)}",
        f"The fit {fit.diagnostics.in_words}. {checked.passes} {on_data_checks(fit.findings, fit.notes)}",
    ]
    warnings = [
        *fit.findings,
        *dict.fromkeys(x for each in fits.values() for x in each.diagnostics.warnings),
        *checked.failures,
    ]
    verdict = Section("Verdict", text, warnings, effects(fit), fit.headline().notes, views[:1])
    sections = [verdict, Section("Maps", [ZOOM] * bool(views), views=views[1:])]
    sections += [] if are_cells else [_listing(results, names)]
    combined = "The parts of each polygon or group were combined by their weights, draw by draw."
    more = [LOO] * can_loo(fit) + [combined] * ("weight" in results and "covered" in results)
    return render(
        f"Predictions of {what}",
        [*sections, guide([checked.section]), checked.section, methods(fits, more)],
    )


def _summary(frame: pd.DataFrame, what: str, are_cells: bool, threshold: str) -> str:
    mean = frame["mean"].dropna()
    require(len(mean), "Every prediction is empty, so there is nothing to report.")
    where = "on a raster" if are_cells else f"for {len(mean):,} of {len(frame):,} rows"
    text = f"predicted {what} {where}, from {number(mean.min())} to {number(mean.max())}."
    if "exceedance" in frame:
        above, below = (
            int(x.sum()) for x in (frame["exceedance"] > _LIKELY, frame["exceedance"] < 1 - _LIKELY)
        )
        high, low = (f"{x / len(mean):.0%} of cells" if are_cells else f"{x:,}" for x in (above, below))
        text += (
            f" With a probability over {_LIKELY:.0%}, {high} are above {threshold}, and {low} are below it."
        )
    return text


def _maps(layer: Layer, frame: pd.DataFrame, what: str, threshold: str) -> list[View]:
    values = {name: frame[name].to_numpy(dtype=float) for name in ("sd", *_HEADINGS) if name in frame}
    views = [shaded(layer, values["mean"], "Predicted mean", what)]
    if "exceedance" in values:
        caption = "Near 0.5, the data cannot say on which side a location lies."
        views.append(
            shaded(
                layer,
                values["exceedance"],
                f"Probability above {threshold}",
                "Probability",
                Scale(0, 1),
                "RdBu_r",
                caption,
            )
        )
    views.append(shaded(layer, values["sd"], "Uncertainty", f"sd of {what}", colours="magma_r"))
    for view in views:
        view.details = {
            _HEADINGS[x]: values[x] for x in ("mean", "lower", "upper") if view is not views[0] or x != "mean"
        }
    return views


def _listing(frame: pd.DataFrame, names: Any) -> Section:
    shown = pd.DataFrame({heading: frame[x].to_numpy() for x, heading in _HEADINGS.items() if x in frame})
    shown.insert(
        0, "Name" if names is not None else "Row", np.arange(len(frame)) + 1 if names is None else names
    )
    if "Exceedance" in shown:
        shown["Exceedance"] = shown["Exceedance"].map("{:.2f}".format, na_action="ignore")
    title = (
        "The predictions, highest first"
        if len(frame) <= _MOST_LISTED
        else f"The {_MOST_LISTED} highest predictions"
    )
    return Section(title, tables=[shown.sort_values("Mean", ascending=False).head(_MOST_LISTED)])
