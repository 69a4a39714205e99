"""The sections about one fit: its diagnostics, its checks and its parameters."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed
from spatialzoo.core.fit import Fit
from spatialzoo.core.surface import Surface
from spatialzoo.draw.views import Scale, Section, View, chart, shaded
from spatialzoo.evaluate import checks
from spatialzoo.evaluate.loo import Loo
from spatialzoo.models.cgp0 import CGP0

_MOST_PARAMETERS, _MOST_COEFFICIENT_MAPS = 80, 6
_FEWEST_DRAWS_TO_PLOT = 20


def convergence(fit: Fit, title: str) -> Section:
    section, variables = fit.headline(title), fit.diagnostics.variables
    if not variables:
        return section
    table = pd.DataFrame(variables).T
    section.tables.append(
        pd.DataFrame(
            {"Variable": table.index, "Worst R-hat": table["rhat"]}
            | {f"Least {kind} ESS": table[f"ess_{kind}"].round().astype("Int64") for kind in ("bulk", "tail")}
        )
    )
    if fit.sampler.chains > 1 and fit.sampler.length >= _FEWEST_DRAWS_TO_PLOT:
        name = table["rhat"].drop("lp").fillna(np.inf).idxmax()
        draws = np.asarray(fit.idata["posterior"][name])
        draws = draws.reshape(*draws.shape[:2], -1)
        disagreement = draws.mean(axis=1).var(axis=0) / np.maximum(draws.var(axis=(0, 1)), 1e-300)
        caption = "The parameter on which the chains agree least. Each line should stay mostly in the band."
        worst, effective = draws[..., disagreement.argmax()], table["ess_bulk"][name]
        section.views.append(chart("ranks", worst, effective, name, caption=caption))
    return section


def diagnostics(
    name: str, fit: Fit, surface: Surface, loo: Loo | None, held: pd.DataFrame | None = None
) -> Section:
    section = convergence(fit, f"{name}: diagnostics")
    add = section.views.append
    reading = "A line that falls and then rises means intervals too wide; the reverse, too narrow."
    if held is not None:
        add(chart("calibration", held["pit"].to_numpy(), "Calibration on held-out rows", caption=reading))
    elif loo:
        add(chart("calibration", loo.pointwise["pit"].to_numpy(), "Calibration by LOO", caption=reading))
    observed, prior, posterior = checks.predictive_checks(fit)
    for kind, simulated, caption in (
        ("Prior", prior, "Data sets from the prior alone. They should spread well around the real one."),
        ("Posterior", posterior, "Data sets from the fitted parameters. The real one should pass for one."),
    ):
        add(
            chart(
                "replicates",
                observed,
                simulated,
                f"{kind} predictive check",
                fit.schema.modelled,
                caption=caption,
            )
        )
    if loo:
        _add_loo(section, surface, loo)
        section.text.append(_sensitivity(fit))
    return section


def _add_loo(section: Section, surface: Surface, loo: Loo) -> None:
    xy, residual = surface.fit.setup["xy"], loo.pointwise["residual"].to_numpy()
    section.text.append(
        f"The leave-one-out elpd is {loo.elpd:,.1f} ± {loo.se:,.1f}. Moran's I of its residuals is "
        f"{checks.morans_i(xy, residual):.2f}; well above 0 means that the model misses spatial pattern."
    )
    section.notes += loo.notes
    if loo.unreliable:
        section.warnings.append(
            f"Pareto k is above {loo.good_k:.2f} for {loo.unreliable:,} of {len(xy):,} rows, so "
            "leave-one-out is unreliable there. Check those rows, and rely on --holdout or --folds."
        )
    table, shape = checks.variogram(xy, residual), np.clip(loo.pointwise["pareto_k"].to_numpy(), 0, 10)
    caption = "A dip below 1 at short distances is pattern that the model misses."
    section.views.append(chart("variogram", table, "Residual variogram", surface.unit, caption=caption))
    caption = f"Rows above {loo.good_k:.2f} sway the fit so much that their LOO value is unreliable."
    section.views.append(
        shaded(surface.rows, shape, "Influence of each row", "Pareto k", Scale(0, 1), "cividis_r", caption)
    )


def _sensitivity(fit: Fit) -> str:
    found = checks.prior_sensitivity(fit).sort_values(ascending=False)
    flagged = [f"{name} ({value:.3f})" for name, value in found.items() if value > checks.SENSITIVE]
    if not flagged:
        return f"Power scaling finds no parameter sensitive to the priors (the most is {found.max():.3f})."
    return (
        f"Power scaling finds {listed(flagged)} sensitive to the priors (above {checks.SENSITIVE}). "
        "Try other --priors before you quote them."
    )


def parameters(fit: Fit) -> Section:
    table = fit.summary().rename_axis("Parameter").reset_index()
    text = [f"On the scale of {fit.schema.modelled}, with lengths in {fit.schema.projection.unit}."]
    if len(table) > _MOST_PARAMETERS:
        text.append(f"The first {_MOST_PARAMETERS} of {len(table):,}; posterior.nc holds all.")
    return Section("Parameters and their 95% intervals", text, tables=[table.head(_MOST_PARAMETERS)])


def cluster_views(name: str, fit: Fit, surface: Surface, scales: dict[str, Scale]) -> list[View]:
    """The clusters and their parameters. Models that share `scales` are drawn on the same ones."""
    if not isinstance(fit.model, CGP0):
        return []
    partition = fit.model.trend(fit.setup).partition
    found = [partition.map(surface.rows, f"{name}: clusters")]
    for what, (legend, values) in cluster_parameters(fit).items():
        caption, title = f"The posterior mean of each cluster's {what}.", f"{name}: {what}"
        found.append(
            shaded(surface.rows, values[partition.labels], title, legend, scales[what], "cividis", caption)
        )
    return found


def cluster_parameters(fit: Fit) -> dict[str, tuple[str, Array]]:
    """For each parameter that differs by cluster: its unit, and its posterior means."""
    if not isinstance(fit.model, CGP0):
        return {}
    mean = {name: values.mean(axis=0) for name, values in fit.some_draws(1000).items()}
    response, found = fit.schema.modelled, {}
    if fit.model.varying:
        found["intercept"] = response, mean["alpha"]
        for column, term in enumerate(fit.schema.terms[:_MOST_COEFFICIENT_MAPS]):
            found[f"slope on {term}"] = f"{response} per unit", mean["beta"][:, column]
    return found | {
        "process sd": (response, mean["sigma"]),
        "range": (fit.schema.projection.unit, mean["range"]),
    }
