"""The reports of a fit and of a comparison."""

import pandas as pd

from spatialzoo.base.progress import tracked
from spatialzoo.core.directional import Directional
from spatialzoo.core.fit import Fit
from spatialzoo.draw.page import render
from spatialzoo.draw.views import Section, common_scale
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import Loo
from spatialzoo.report.anisotropy import anisotropy_section
from spatialzoo.report.fit import cluster_parameters, cluster_views, diagnostics, parameters


class Gallery:
    """The pictures of some fits to one data set, each drawn once, on common colour scales."""

    def __init__(self, fits: dict[str, Fit], loo: dict[str, Loo], held: dict[str, pd.DataFrame]) -> None:
        self.fits, surfaces = fits, {name: fit.surface() for name, fit in fits.items()}
        self.diagnostics = {
            name: diagnostics(name, fits[name], surfaces[name], loo.get(name), held.get(name))
            for name in tracked(list(fits), "Checking the fits")
        }
        first = next(iter(surfaces.values()))
        of_means = common_scale([first.observed])
        of_sds = common_scale([surface.predicted[2] for surface in surfaces.values()])
        found = [cluster_parameters(fit) for fit in fits.values()]
        of_clusters = {
            what: common_scale([each[what][1] for each in found if what in each])
            for what in {what for each in found for what in each}
        }
        self.data = first.data(of_means)
        self.means = {name: surface.mean(name, of_means) for name, surface in surfaces.items()}
        self.sds = {name: surface.sd(name, of_sds) for name, surface in surfaces.items()}
        self.clusters = {name: cluster_views(name, fits[name], surfaces[name], of_clusters) for name in fits}
        directional = [fit for fit in fits.values() if isinstance(fit.model, Directional)]
        by_grain = {fit.anisotropy: fit for fit in directional if _shows_directions(fit)}
        self.anisotropy = {used: _anisotropy(fit) for used, fit in by_grain.items()}

    def page_of(self, name: str) -> str:
        fit = self.fits[name]
        verdict = Section("Verdict", fit.headline().text, [*fit.findings, *fit.diagnostics.warnings])
        maps = Section("Maps", views=[self.data, self.means[name], self.sds[name], *self.clusters[name]])
        own = self.anisotropy.get(fit.anisotropy) if isinstance(fit.model, Directional) else None
        sections = [verdict, maps, *([own] if own else []), self.diagnostics[name], parameters(fit)]
        return render(f"{fit.model.title} fit of {fit.schema.response}", sections)


def _shows_directions(fit: Fit) -> bool:
    return fit.areas is None or not fit.anisotropy.is_isotropic


def _anisotropy(fit: Fit) -> Section:
    rows = fit.setup["xy"], fit.setup["response"], fit.setup["covariates"]
    return anisotropy_section(fit.anisotropy, *rows, fit.schema.projection.unit)


def comparison_page(comparison: Comparison, gallery: Gallery | None) -> str:
    scores = comparison.scores_section()
    warnings = comparison.findings + [
        f"{name}: {warning}"
        for name, fit in comparison.fits.items()
        for warning in fit.diagnostics.warnings
        if not fit.approximate
    ]
    sections = [Section("Verdict", [" ".join(comparison.verdict)], warnings), scores]
    if len(comparison.fits) > 1:
        scores.views = comparison.views()
    if gallery:
        same = ["These maps share one colour scale."]
        sections.append(Section("Data and predictions", same, views=[gallery.data, *gallery.means.values()]))
        sections.append(Section("Uncertainty", same, views=list(gallery.sds.values())))
        sections += gallery.anisotropy.values()
        sections += [Section(f"{name}: clusters", views=x) for name, x in gallery.clusters.items() if x]
        sections += gallery.diagnostics.values()
    return render(f"Models of {comparison.validation.final.schema.response}, compared", sections)
