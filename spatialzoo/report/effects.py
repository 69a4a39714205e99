"""The covariates' effects, in the user's units."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.words import number
from spatialzoo.draw.views import captioned
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.fit import Fit

_DRAWS = 100_000


def _measure(schema: Schema) -> str:
    if schema.link:
        return {"log": "Rate ratio", "logit": "Odds ratio"}[schema.link]
    return {"log": "Ratio", "logit": "Odds ratio", None: "Change"}[schema.transform]


def _steps(fit: Fit) -> list[tuple[str, float]]:
    """Each term's label and step. A ratio for one dollar would read 1.000, so steps follow the data."""
    schema, found = fit.schema, []
    spreads = iter(fit.setup["covariates"].std(axis=0))
    for name, levels in schema.covariates.items():
        for level in levels[1:] if levels else [None]:
            spread = next(spreads)
            step = 10.0 ** np.round(np.log10(spread) - 0.2) if schema.scale and not 0.2 < spread < 20 else 1.0
            unit = (" day" if step == 1 else " days") * (name in schema.dates)
            found.append(
                (f"{name}: {level} against {levels[0]}", 1.0)
                if levels
                else (f"{name}, per {number(step)}{unit}", step)
            )
    return found


def _slopes(fit: Fit) -> Array:
    """(draws, terms). For clusters, their mean."""
    draws = fit.some_draws(_DRAWS)
    slopes = draws.get("beta_mean", draws["beta"])
    return np.asarray(slopes.mean(axis=1) if slopes.ndim == 3 else slopes)


def effects(fit: Fit, caption: str = "Effects") -> list[pd.DataFrame]:
    """One table, or none if there are no covariates."""
    if not fit.schema.terms:
        return []
    labels, steps = zip(*_steps(fit), strict=True)
    values = _slopes(fit) * steps
    summary = np.array([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)])
    middle, lower, upper = np.exp(summary) if fit.schema.scale else summary
    table = pd.DataFrame({"Covariate": labels, _measure(fit.schema): middle, "95% from": lower, "to": upper})
    clusters = ", averaged over clusters" * ("beta_mean" in fit.idata["posterior"])
    return [captioned(table, f"{caption} on {fit.schema.predicted}{clusters}")]


def side_by_side(fits: dict[str, Fit]) -> list[pd.DataFrame]:
    """Each covariate's effect under each model."""
    tables = {name: table for name, fit in fits.items() for table in effects(fit)}
    if not tables:
        return []
    joined = pd.concat(tables, names=["Model", "term"]).reset_index().sort_values("term", kind="stable")
    return [joined[["Covariate", "Model", *joined.columns[-3:]]]]
