"""The sections about one fit: its diagnostics, its checks and its parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed
from spatialzoo.draw.views import Scale, Section, View, captioned, chart, shaded
from spatialzoo.evaluate import assessment, checks
from spatialzoo.evaluate.assessment import Finding
from spatialzoo.evaluate.loo import Loo
from spatialzoo.evaluate.simulator import simulator_bias
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.maps import FitMaps
from spatialzoo.terms.fixed import FixedByCluster

_MOST_PARAMETERS, _MOST_COEFFICIENT_MAPS = 80, 6
_FEWEST_DRAWS_TO_PLOT = 20
_MOST_UNRELIABLE = 0.02
_RANKS = "Ranks: the parameter on which the chains agree least. Each line should stay mostly in the band."
_CALIBRATION = (
    "Calibration: a line that falls and then rises means intervals too wide; the reverse, too narrow."
)
_PRIOR = "Prior predictive check: data sets from the prior alone should spread well around the real one."
_POSTERIOR = "Posterior predictive check: the real data should pass for one of the fitted model's data sets."
_COUNTS = "Zeros and dispersion: the data's value should lie among those that the fit simulates."
_VARIOGRAM = "Residual variogram: a dip below 1 at short distances is pattern that the model misses."
_INFLUENCE = (
    "Influence: a row with a Pareto k above about 0.7 sways the fit so much that its LOO is unreliable."
)
_NOT_ONE = "P(β ≠ 1) is the level of the widest central interval of the slope that leaves out 1."
_BIAS_HEADINGS = {
    "cluster": "Cluster",
    "label": "Label",
    "rows": "Rows",
    "alpha": "α",
    "p_alpha_above_0": "P(α > 0)",
    "beta": "β",
    "p_beta_above_1": "P(β > 1)",
    "p_beta_not_1": "P(β ≠ 1)",
}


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
        worst, effective = draws[..., disagreement.argmax()], table["ess_bulk"][name]
        section.views.append(chart("ranks", worst, effective, name, caption=_RANKS))
    return section


@dataclass(frozen=True)
class Checked:
    """A fit's folding section of diagnostics, and what the verdict should say of it."""

    section: Section
    findings: list[Finding]

    @property
    def passes(self) -> str:
        return " ".join(finding.sentence for finding in self.findings if finding.passed)

    @property
    def failures(self) -> list[str]:
        return [finding.sentence for finding in self.findings if not finding.passed]


def diagnostics(
    name: str, fit: Fit, surface: FitMaps, loo: Loo | None, held: pd.DataFrame | None = None
) -> Checked:
    section, findings = convergence(fit, f"{name}: diagnostics"), list[Finding]()
    section.notes, add = [], section.views.append
    if (scored := held if held is not None else loo.pointwise if loo else None) is not None:
        pit, how = scored["pit"].to_numpy(), "by LOO" if held is None else "on held-out rows"
        add(chart("calibration", pit, f"Calibration {how}", caption=_CALIBRATION))
        findings.append(assessment.calibration(pit, "The"))
    observed, prior, posterior = checks.predictive_checks(fit, loo)
    axis = fit.schema.predicted if fit.schema.link else fit.schema.modelled
    add(chart("replicates", observed, prior, "Prior predictive check", axis, caption=_PRIOR))
    add(chart("replicates", observed, posterior, "Posterior predictive check", axis, caption=_POSTERIOR))
    of_counts = checks.count_checks(fit) if fit.schema.link else []
    findings += assessment.of_counts(of_counts, fit.schema.family)
    for check in of_counts:
        measure = "Rows with a value of 0" if check.name == "Zeros" else "Mean squared Pearson residual"
        add(chart("statistic", check.observed, check.simulated, check.name, measure, caption=_COUNTS))
    if loo:
        findings += filter(None, [assessment.residual_correlation(fit, loo, "The model's")])
        findings += _add_loo(section, surface, loo)
        section.text.append(_sensitivity(fit))
    checked = Checked(section, findings)
    section.text += [checked.passes] * bool(checked.passes)
    section.passed = (
        not checked.failures
        and (fit.diagnostics.converged or fit.approximate)
        and len(section.warnings) == fit.approximate
    )
    section.warnings = [*section.warnings, *checked.failures]
    section.status = f"{fit.diagnostics.status.capitalize()}; " + (
        "its checks pass." if section.passed else "see the warnings."
    )
    return checked


def guide(sections: list[Section]) -> Section:
    """What the pictures of these folding sections show, said once."""
    text = "Each model's diagnostics are folded away, unless a check fails."
    return Section(
        "Diagnostics", [text], notes=list(dict.fromkeys(view.caption for x in sections for view in x.views))
    )


def _add_loo(section: Section, surface: FitMaps, loo: Loo) -> list[Finding]:
    xy, residual = surface.fit.setup["xy"][loo.scored], loo.pointwise["residual"].to_numpy()
    section.text.append(f"The leave-one-out elpd is {loo.elpd:,.1f} ± {loo.se:,.1f}.")
    section.text += loo.notes
    if surface.has_places:
        table, shape = checks.variogram(xy, residual), np.full(len(surface.rows.shapes), np.nan)
        shape[loo.scored] = np.clip(loo.pointwise["pareto_k"], 0, 10)
        section.views.append(
            chart("variogram", table, "Residual variogram", surface.unit, caption=_VARIOGRAM)
        )
        section.views.append(
            shaded(
                surface.rows, shape, "Influence of each row", "Pareto k", Scale(0, 1), "cividis_r", _INFLUENCE
            )
        )
    unreliable = (
        f"Pareto k is above {loo.good_k:.2f} for {loo.unreliable:,} of {len(xy):,} rows, so "
        "leave-one-out is unreliable there. Check those rows, and rely on --holdout or --folds."
    )
    if loo.unreliable > _MOST_UNRELIABLE * len(xy):
        return [Finding(False, unreliable)]
    section.text += [unreliable] * bool(loo.unreliable)
    return []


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
    lengths = "" if fit.schema.placeless else f", with lengths in {fit.schema.projection.unit}"
    text = [f"On the scale of {fit.schema.modelled}{lengths}, with 95% intervals."]
    if len(table) > _MOST_PARAMETERS:
        text.append(f"The first {_MOST_PARAMETERS} of {len(table):,}; summary.csv holds all.")
    section = Section("Parameters", text, tables=[table.head(_MOST_PARAMETERS)])
    if simulator := fit.model.settings().get("simulator"):
        section.text.append(_on_the_simulator(fit, simulator))
        bias = simulator_bias(fit).filter(list(_BIAS_HEADINGS)).rename(columns=_BIAS_HEADINGS)
        section.tables.insert(0, captioned(bias, f"The bias of {simulator}, in each cluster"))
    return section


def _on_the_simulator(fit: Fit, simulator: str) -> str:
    text = f"If {simulator} reproduced {fit.schema.modelled} without bias, each α would be 0 and each β 1."
    if fit.schema.transform:
        text += " A covariate is not transformed, so it must be on that scale already."
    if len(fit.schema.terms) > 1:
        text += " Here α and β are those at which the other covariates are 0."
    return f"{text} {_NOT_ONE}"


def cluster_views(name: str, fit: Fit, surface: FitMaps, scales: dict[str, Scale]) -> list[View]:
    """The clusters and their parameters. Models that share `scales` are drawn on the same ones."""
    clusters = fit.linear_predictor.clusters
    if clusters is None:
        return []
    partition = clusters.partition
    found = [partition.map(surface.rows, f"{name}: clusters")]
    for what, (legend, values) in cluster_parameters(fit).items():
        caption, title = "Each cluster's posterior mean.", f"{name}: {what}"
        found.append(
            shaded(surface.rows, values[partition.labels], title, legend, scales[what], "cividis", caption)
        )
    if simulator := fit.model.settings().get("simulator"):
        bias = simulator_bias(fit)
        for column, kind, caption in (
            ("p_alpha_above_0", "additive", "Near 0 or 1, the simulator has an additive bias."),
            ("p_beta_not_1", "multiplicative", _NOT_ONE),
        ):
            chances = bias[column].to_numpy()[partition.labels]
            title = f"{name}: {kind} bias of {simulator}"
            found.append(
                shaded(surface.rows, chances, title, _BIAS_HEADINGS[column], Scale(0, 1), "cividis", caption)
            )
    return found


def cluster_parameters(fit: Fit) -> dict[str, tuple[str, Array]]:
    """For each parameter that differs by cluster: its unit, and its posterior means."""
    fixed = fit.linear_predictor.find(FixedByCluster)
    if fixed is None:
        return {}
    mean = {name: values.mean(axis=0) for name, values in fit.some_draws(1000).items()}
    response, found = fit.schema.modelled, {}
    if not fixed.shared:
        found["intercept"] = response, mean["alpha"]
        for column, term in enumerate(fit.schema.terms[:_MOST_COEFFICIENT_MAPS]):
            found[f"slope on {term}"] = f"{response} per unit", mean["beta"][:, column]
    return found | {
        "process sd": (response, mean["sigma"]),
        "range": (fit.schema.projection.unit, mean["range"]),
    }
