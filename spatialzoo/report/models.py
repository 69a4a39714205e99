"""The reports of a fit and of a comparison."""

import pandas as pd

from spatialzoo.base.errors import listed
from spatialzoo.base.progress import tracked
from spatialzoo.draw.page import ZOOM, render
from spatialzoo.draw.views import Section, captioned, common_scale
from spatialzoo.evaluate.assessment import on_data_checks
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import Loo
from spatialzoo.evaluate.verdict import MEASURES, best_fit
from spatialzoo.posterior.fit import Fit
from spatialzoo.report.anisotropy import anisotropy_section
from spatialzoo.report.effects import effect_pictures, effects
from spatialzoo.report.fit import cluster_parameters, cluster_views, diagnostics, guide, parameters
from spatialzoo.report.methods import LOO, methods


class Gallery:
    """The pictures of some fits to one data set, each drawn once, on common colour scales."""

    def __init__(self, fits: dict[str, Fit], loo: dict[str, Loo], held: dict[str, pd.DataFrame]) -> None:
        self.fits, self.loo, surfaces = fits, loo, {name: fit.maps() for name, fit in fits.items()}
        first = next((x for x in surfaces.values() if x.fit.areas is not None), next(iter(surfaces.values())))
        for surface in surfaces.values():  # One layer serves all, and has polygons if any fit holds them.
            surface.rows = first.rows
        self.checked = {
            name: diagnostics(name, fits[name], surfaces[name], loo.get(name), held.get(name))
            for name in tracked(list(fits), "Checking the fits")
        }
        surfaces = surfaces if first.has_places else {}
        spreads = [surface.predicted[2] for surface in tracked(surfaces.values(), "Mapping the fits")]
        found = [cluster_parameters(fit) for fit in fits.values()]
        of_clusters = {
            what: common_scale([each[what][1] for each in found if what in each])
            for what in {what for each in found for what in each}
        }
        of_means, of_sds = (
            (first.scale_with(surfaces.values()), common_scale(spreads)) if surfaces else (None, None)
        )
        self.data = first.data(of_means) if surfaces else None
        self.means = {name: surface.mean(name, of_means) for name, surface in surfaces.items()}
        self.sds = {name: surface.sd(name, of_sds) for name, surface in surfaces.items()}
        self.clusters = {
            name: cluster_views(name, fits[name], x, of_clusters) for name, x in surfaces.items()
        }
        directional = [fit for fit in fits.values() if _takes_anisotropy(fit)]
        by_anisotropy = {fit.anisotropy: fit for fit in directional if _shows_directions(fit)}
        self.anisotropy = {used: _anisotropy(fit) for used, fit in by_anisotropy.items()}

    def page_of(self, name: str) -> str:
        fit, checked = self.fits[name], self.checked[name]
        headline = fit.headline()
        text = [" ".join(headline.text[:2]), f"{checked.passes} {on_data_checks(fit.findings, fit.notes)}"]
        warnings = [*fit.findings, *fit.diagnostics.warnings, *checked.failures]
        sections = [Section("Verdict", text, warnings, effects(fit), headline.notes)]
        sections += effect_pictures(fit)
        if self.data:
            sections[0].views = [self.means[name]]
            sections.append(Section("Maps", [ZOOM], views=[self.data, self.sds[name], *self.clusters[name]]))
        own = self.anisotropy.get(fit.anisotropy) if _takes_anisotropy(fit) else None
        sections += [*([own] if own else []), parameters(fit), guide([checked.section]), checked.section]
        sections.append(methods({fit.model.title: fit}, [LOO] * (name in self.loo)))
        return render(f"{fit.model.title} fit of {fit.schema.response}", sections)


def _takes_anisotropy(fit: Fit) -> bool:
    return "anisotropy" in fit.model.settings()


def _shows_directions(fit: Fit) -> bool:
    return fit.areas is None or not fit.anisotropy.is_isotropic


def _anisotropy(fit: Fit) -> Section:
    rows = fit.setup.outcomes
    values = rows.family.empirical(rows)[0]
    return anisotropy_section(
        fit.anisotropy, fit.setup["xy"], values, fit.setup["covariates"], fit.schema.projection.unit
    )


def comparison_page(comparison: Comparison, gallery: Gallery | None) -> str:
    scores, fits = comparison.scores_section(), comparison.fits
    warnings = comparison.findings + [
        f"{name}: {warning}"
        for name, fit in fits.items()
        for warning in fit.diagnostics.warnings[fit.approximate :]  # The verdict says which are approximate.
    ]
    text = [" ".join(comparison.verdict), on_data_checks(comparison.findings, comparison.notes)]
    sections = [verdict := Section("Verdict", text, warnings, notes=_own_notes(comparison)), scores]
    if len(fits) > 1:
        scores.views = comparison.views()
    if gallery:
        best = best_fit(comparison)
        verdict.tables = effects(fits[best], f"Effects under {best}")
        sections.append(Section("Effects", tables=_side_by_side(fits) if len(fits) > 1 else []))
        sections += effect_pictures(fits[best], f"Effects under {best}")
        if gallery.data:
            verdict.views, others = (
                [gallery.means[best]],
                [x for name, x in gallery.means.items() if name != best],
            )
            same = f"The data and every model's mean share one colour scale, as do the sds. {ZOOM}"
            sections.append(Section("Data and predictions", [same], views=[gallery.data, *others]))
            sections.append(Section("Uncertainty", views=list(gallery.sds.values())))
        sections += gallery.anisotropy.values()
        for name, views in gallery.clusters.items():
            sections.append(Section(f"{name}: clusters", views=views, status="Their parameters, as maps."))
        checks = [checked.section for checked in gallery.checked.values()]
        sections += [guide(checks), *checks, _methods(comparison)]
    return render(f"Models of {comparison.validation.final.schema.response}, compared", sections)


def _side_by_side(fits: dict[str, Fit]) -> list[pd.DataFrame]:
    """Each effect under every model that has it. A ratio and a change do not share a table."""
    by_columns: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for name, fit in fits.items():
        for table in effects(fit):
            by_columns.setdefault(tuple(table.columns), []).append(table.assign(Model=name))
    found = []
    for (term, *figures), tables in by_columns.items():
        joined = pd.concat(tables, ignore_index=True)
        order = pd.factorize(joined[term])[0].argsort(kind="stable")
        found.append(captioned(joined.iloc[order][[term, "Model", *figures]], ""))
    return found


def _methods(comparison: Comparison) -> Section:
    """A paragraph for each formula and family, since each opens with what was modelled."""
    by_variant: dict[str, dict[str, Fit]] = {}
    for name, fit in comparison.fits.items():
        by_variant.setdefault(comparison.contestants[name].variant.label, {})[name] = fit
    measure = MEASURES[comparison.ranked_by]
    scoring = [f"Models were compared by {measure} on {comparison.validation.description}."]
    if comparison.loo:
        scoring.append(LOO)
    *earlier, last = by_variant.values()
    parts = [*(methods(fits) for fits in earlier), methods(last, scoring)]
    text = [paragraph for part in parts for paragraph in part.text]
    return Section("Methods", text, notes=sorted({reference for part in parts for reference in part.notes}))


def _own_notes(comparison: Comparison) -> list[str]:
    """A note that several models share is given once, with all their names."""
    names: dict[str, list[str]] = {}
    for name, fit in comparison.fits.items():
        validation = comparison.contestants[name].validation
        told = {*validation.final.notes, *validation.notes, *validation.findings}
        for note in (note for note in fit.notes if note not in told):
            names.setdefault(note, []).append(name)
    return [f"{listed(models)}: {note}" for note, models in names.items()]
