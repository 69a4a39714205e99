"""The reports of a fit and of a comparison."""

from functools import cached_property

import pandas as pd
from matplotlib.colors import Normalize

from spatialzoo.core.fit import Fit
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import Loo
from spatialzoo.report import charts
from spatialzoo.report.fit import cluster_panels, cluster_parameters, diagnostics, headline, parameters
from spatialzoo.report.maps import common_scale
from spatialzoo.report.page import Drawing, Panel, Section, render
from spatialzoo.report.surfaces import Surface

_SCORE_HEADINGS = {
    **{"model": "Model", "bias": "Bias", "mae": "MAE", "rmse": "RMSE", "crps": "CRPS"},
    **{"interval_score": "Interval score", "coverage": "Coverage", "width": "Width", "status": "Status"},
}
_FIT_HEADINGS = {
    **{"model": "Model", "max_rhat": "R-hat", "min_ess_bulk": "Bulk ESS", "divergences": "Divergences"},
    **{
        "seconds": "Seconds",
        "elpd_loo": "LOO elpd",
        "elpd_diff": "Behind the best",
        "elpd_diff_se": "Its se",
    },
}


class Gallery:
    """The pictures of some fits to one data set, each drawn once, on common colour scales."""

    def __init__(self, fits: dict[str, Fit], loo: dict[str, Loo], held: dict[str, pd.DataFrame]) -> None:
        self.surfaces = {name: Surface(fit) for name, fit in fits.items()}
        self.diagnostics = {
            name: diagnostics(name, surface, loo.get(name), held.get(name))
            for name, surface in self.surfaces.items()
        }

    @cached_property
    def _mean_scale(self) -> Normalize:
        return common_scale([next(iter(self.surfaces.values())).observed])

    @cached_property
    def data(self) -> Panel:
        first = next(iter(self.surfaces.values()))
        return Panel.of("The rows that were fitted.", first.data, self._mean_scale)

    @cached_property
    def means(self) -> dict[str, Panel]:
        return {
            name: Panel.of(
                f"The mean that {name} predicts{surface.where}.", surface.mean, name, self._mean_scale
            )
            for name, surface in self.surfaces.items()
        }

    @cached_property
    def sds(self) -> dict[str, Panel]:
        scale = common_scale([surface.predicted[2] for surface in self.surfaces.values()])
        return {
            name: Panel.of(f"The uncertainty of {name}'s prediction{surface.where}.", surface.sd, name, scale)
            for name, surface in self.surfaces.items()
        }

    @cached_property
    def clusters(self) -> dict[str, list[Panel]]:
        found = [cluster_parameters(surface.fit) for surface in self.surfaces.values()]
        names = {what for each in found for what in each}
        scales = {what: common_scale([each[what][1] for each in found if what in each]) for what in names}
        return {name: cluster_panels(name, surface, scales) for name, surface in self.surfaces.items()}

    def page_of(self, name: str) -> str:
        fit = self.surfaces[name].fit
        verdict = headline(fit)
        verdict.warnings, verdict.notes = [*fit.findings, *verdict.warnings], []
        maps = Section("Maps", panels=[self.data, self.means[name], self.sds[name], *self.clusters[name]])
        sections = [verdict, maps, self.diagnostics[name], parameters(fit)]
        return render(f"{fit.model.title} fit of {fit.schema.response}", sections)


def scores_section(comparison: Comparison) -> Section:
    scores = (
        comparison.scores.join(comparison.differences, on="model") if comparison.fits else comparison.scores
    )
    scores = scores.assign(min_ess_bulk=scores["min_ess_bulk"].round().astype("Int64"))
    tables = [
        scores.reindex(columns=list(headings)).rename(columns=headings)
        for headings in (_SCORE_HEADINGS, _FIT_HEADINGS)
    ]
    text = (
        f"Scores on {comparison.validation.description}. Bias is prediction minus observation. Lower is "
        "better for MAE, RMSE, CRPS and the interval score. Coverage should be near 0.95, and width is "
        "that of the 95% intervals. Higher is better for the leave-one-out (LOO) elpd."
    )
    section = Section(
        "Scores", [text], tables=tables, notes=[x for x in comparison.notes if x not in comparison.findings]
    )
    if stack := comparison.stack:
        source = "the folds" if comparison.validation.has_folds else "LOO"
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in stack.weights.items())
        section.text.append(f"The stack's weights, from {source}, are {shares}.")
    return section


def gap_drawings(comparison: Comparison) -> list[Drawing]:
    gaps, found = comparison.differences, []
    caption = "A model whose bar reaches zero cannot be told apart from the best."
    for column, title, measure in (("crps", "Held-out rows", "CRPS"), ("elpd", "Leave-one-out", "elpd")):
        if f"{column}_diff" in gaps:
            known = gaps[[f"{column}_diff", f"{column}_diff_se"]].dropna()
            found.append(
                (caption, charts.gaps, known.iloc[:, 0], known.iloc[:, 1], title, f"{measure} minus the best")
            )
    return found


def comparison_page(comparison: Comparison, gallery: Gallery) -> str:
    scores = scores_section(comparison)
    warnings = comparison.findings + [
        f"{name}: {warning}"
        for name, fit in comparison.fits.items()
        for warning in fit.diagnostics.warnings
        if not fit.approximate
    ]
    sections = [Section("Verdict", [" ".join(comparison.verdict)], warnings), scores]
    if len(comparison.fits) > 1:
        scores.panels = [Panel.of(*drawing) for drawing in gap_drawings(comparison)]
    if comparison.fits:
        same = ["These maps share one colour scale."]
        sections.append(Section("Data and predictions", same, panels=[gallery.data, *gallery.means.values()]))
        sections.append(Section("Uncertainty", same, panels=list(gallery.sds.values())))
        sections += [Section(f"{name}: clusters", panels=x) for name, x in gallery.clusters.items() if x]
        sections += gallery.diagnostics.values()
    return render(f"Models of {comparison.validation.final.schema.response}, compared", sections)
