"""The covariates' effects, in the user's units."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.words import number
from spatialzoo.draw.views import Section, captioned, chart
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.fit import Fit

_DRAWS = 100_000
_MOST_TICKS = 300
_CURVES = "The band is a 95% interval. The ticks mark where the data are."
_CLASSES = "The bars are 95% intervals."
_GROUPS = "The groups from the lowest to the highest, with 95% intervals."


def _measure(schema: Schema) -> str:
    if schema.link:
        return {"log": "Rate ratio", "logit": "Odds ratio"}[schema.link]
    return {"log": "Ratio", "logit": "Odds ratio", None: "Change"}[schema.transform]


def _steps(fit: Fit) -> dict[int, tuple[str, float]]:
    """The label and the step of each column of the design whose slope can be read alone."""
    schema = fit.schema
    spreads = fit.setup["covariates"].std(axis=0)
    found = {}
    for column, (name, level) in _lone_terms(schema).items():
        if levels := schema.covariates.get(name):
            found[column] = f"{name}: {level} against {levels[0]}", 1.0
            continue
        # A ratio for one dollar would read 1.000, so steps follow the data.
        spread = spreads[column]
        step = 10.0 ** np.round(np.log10(spread) - 0.2) if schema.scale and not 0.2 < spread < 20 else 1.0
        unit = (" day" if step == 1 else " days") * (name in schema.dates)
        found[column] = f"{name}, per {number(step)}{unit}", step
    return found


def _lone_terms(schema: Schema) -> dict[int, tuple[str, str | None]]:
    """Each such column's name and level. One in a smooth, a polynomial or an interaction needs a picture."""
    if schema.formula is None:
        names = schema.covariates.items()
        return dict(
            enumerate((name, x) for name, levels in names for x in (levels[1:] if levels else [None]))
        )
    smoothed = {name for smooth in schema.smooths for name in smooth.of.columns}
    found = {}
    for k, column in enumerate(schema.design_columns):
        others = [x.covariates for x in schema.design_columns if x.product != column.product]
        if len(column.levels) == 1 and not column.covariates & smoothed.union(*others):
            found[k] = column.product.factors[0].label, column.levels[0]
    return found


def _slopes(fit: Fit) -> Array:
    """(draws, terms). For clusters, their mean."""
    draws = fit.some_draws(_DRAWS)
    slopes = draws.get("beta_mean", draws["beta"])
    return np.asarray(slopes.mean(axis=1) if slopes.ndim == 3 else slopes)


def effects(fit: Fit, caption: str = "Effects") -> list[pd.DataFrame]:
    """One table, or none if no covariate has a slope that can be read alone."""
    lone = _steps(fit)
    if not lone:
        return []
    labels, steps = zip(*lone.values(), strict=True)
    values = _slopes(fit)[:, list(lone)] * steps
    summary = np.array([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)])
    middle, lower, upper = np.exp(summary) if fit.schema.scale else summary
    table = pd.DataFrame({"Covariate": labels, _measure(fit.schema): middle, "95% from": lower, "to": upper})
    clusters = ", averaged over clusters" * ("beta_mean" in fit.idata["posterior"])
    return [captioned(table, f"{caption} on {fit.schema.predicted}{clusters}")]


def effect_pictures(fit: Fit, title: str = "Effects") -> list[Section]:
    """A section with each smooth, interaction and grouping; or none, if the formula has only slopes."""
    schema = fit.schema
    if schema.is_plain:
        return []
    axis = f"Median {schema.predicted}" if schema.transform else schema.predicted
    in_the_table = {name for name, _ in _lone_terms(schema).values()}
    groups = {group.label for group in schema.groups}
    views = []
    for term, rows in fit.effects().groupby("term", sort=False):
        covariate = rows["covariate"].iloc[0]
        if term in groups:
            views.append(chart("ordered_effects", rows, term, axis, covariate, caption=_GROUPS))
        elif covariate in schema.classes and term not in in_the_table:
            views.append(chart("class_effects", rows, term, covariate, axis, caption=_CLASSES))
        elif term not in in_the_table:
            views.append(
                chart("effect_curves", rows, _rug(fit, covariate), term, covariate, axis, caption=_CURVES)
            )
    text = "Each picture changes one term. All else stays at its average over the fitted rows."
    return [Section(title, [text], views=views)] if views else []


def _rug(fit: Fit, covariate: str) -> Array:
    """Some of its fitted values."""
    values = np.unique(fit.setup.variables[:, fit.schema.variables.index(covariate)])
    values = values[evenly_spaced(len(values), _MOST_TICKS)]
    dates = fit.schema.dates.get(covariate)
    return np.asarray(pd.Timestamp(dates["origin"]) + pd.to_timedelta(values, "D")) if dates else values
