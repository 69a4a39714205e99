"""The sections about one fit: its diagnostics, its checks and its parameters."""

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from spatialzoo.base.errors import listed
from spatialzoo.core.fit import Fit
from spatialzoo.evaluate import checks
from spatialzoo.evaluate.loo import Loo
from spatialzoo.models.cgp0 import CGP0
from spatialzoo.report import charts, maps
from spatialzoo.report.figures import data_uri
from spatialzoo.report.page import Panel, Section
from spatialzoo.report.surfaces import Surface

_MOST_PARAMETERS, _MOST_COEFFICIENT_MAPS = 80, 6
_FEWEST_DRAWS_TO_PLOT = 20


def headline(fit: Fit, title: str = "Verdict") -> Section:
    found, sampler = fit.diagnostics, fit.sampler
    rows, engine = fit.idata["constant_data"].sizes["row"], fit.idata.attrs["engine_version"]
    text = [f"{fit.model.title} was fitted to {rows:,} rows in {fit.seconds:.0f} s, on {engine}."]
    if not fit.approximate:
        text.append(
            f"It {'converged' if found.converged else 'did not converge'}: the worst R-hat is "
            f"{found.max_rhat:.3f}, the least bulk ESS is {found.min_ess_bulk:,.0f}, and "
            f"{found.divergences:,} of {sampler.chains * sampler.length:,} transitions diverged."
        )
    if found.table_error is not None:
        text.append(f"The tabulated log-likelihood is within {found.table_error:.2g} of the exact one.")
    return Section(title, text, found.warnings, notes=[x for x in fit.notes if x not in fit.findings])


def convergence(fit: Fit, title: str) -> Section:
    section, variables = headline(fit, title), fit.diagnostics.variables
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
        picture = charts.ranks(draws[..., disagreement.argmax()], name)
        caption = "The parameter on which the chains agree least. Each line should stay near zero."
        section.panels.append(Panel(data_uri(picture), caption))
    return section


def diagnostics(name: str, surface: Surface, loo: Loo | None, held: pd.DataFrame | None = None) -> Section:
    fit = surface.fit
    section = convergence(fit, f"{name}: diagnostics")
    add = section.panels.append
    reading = "A line that falls and then rises means intervals too wide; the reverse, too narrow."
    if held is not None:
        add(Panel.of(reading, charts.calibration, held["pit"].to_numpy(), "Calibration on held-out rows"))
    elif loo:
        add(Panel.of(reading, charts.calibration, loo.pointwise["pit"].to_numpy(), "Calibration by LOO"))
    observed, prior, posterior = checks.predictive_checks(fit)
    for kind, simulated, caption in (
        ("Prior", prior, "Data sets from the prior alone. They should spread well around the real one."),
        ("Posterior", posterior, "Data sets from the fitted parameters. The real one should pass for one."),
    ):
        title = f"{kind} predictive check"
        add(Panel.of(caption, charts.replicates, observed, simulated, title, fit.schema.modelled))
    if loo:
        _add_loo(section, surface, loo)
        section.text.append(_sensitivity(fit))
    return section


def _add_loo(section: Section, surface: Surface, loo: Loo) -> None:
    xy, residual = surface.fit.setup.constants["xy"].values, loo.pointwise["residual"].to_numpy()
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
    table, shape = checks.variogram(xy, residual), loo.pointwise["pareto_k"].to_numpy()
    caption = "A dip below 1 at short distances is pattern that the model misses."
    section.panels.append(Panel.of(caption, charts.variogram, table, "Residual variogram", surface.unit))
    caption = f"Rows above {loo.good_k:.2f} sway the fit so much that their LOO value is unreliable."
    mapped = np.clip(shape, 0, 10), "Influence of each row", "Pareto k", Normalize(0, 1), "cividis_r"
    section.panels.append(Panel.of(caption, surface.rows.show, *mapped))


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


def cluster_panels(name: str, surface: Surface, scales: dict[str, Normalize]) -> list[Panel]:
    """The clusters and their parameters. Models that share `scales` are drawn on the same ones."""
    fit = surface.fit
    if not isinstance(fit.model, CGP0):
        return []
    partition = fit.model.trend(fit.setup).partition
    caption = (
        f"{len(partition.sizes)} clusters of {partition.sizes.min():,} to {partition.sizes.max():,} rows."
    )
    found = [Panel.of(caption, maps.clusters, partition, surface.unit, f"{name}: clusters")]
    for what, (legend, values) in cluster_parameters(fit).items():
        mapped = values[partition.labels], f"{name}: {what}", legend, scales.get(what), "cividis"
        found.append(Panel.of(f"The posterior mean of each cluster's {what}.", surface.rows.show, *mapped))
    return found


def cluster_parameters(fit: Fit) -> dict[str, tuple[str, np.ndarray]]:
    """For each parameter that differs by cluster: its unit, and its posterior means."""
    if not isinstance(fit.model, CGP0):
        return {}
    mean = {name: values.mean(axis=0) for name, values in fit.some_draws(1000).items()}
    response, found = fit.schema.modelled, {}
    if fit.model.varying:
        found["intercept"] = response, mean["alpha"]
        for term, slopes in list(zip(fit.schema.terms, mean["beta"].T, strict=True))[:_MOST_COEFFICIENT_MAPS]:
            found[f"slope on {term}"] = f"{response} per unit", slopes
    return found | {
        "process sd": (response, mean["sigma"]),
        "range": (fit.schema.projection.unit, mean["range"]),
    }
