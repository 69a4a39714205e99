"""The commands that write a folder. Each checks its input, and returns the work that is left."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from spatialzoo.base.errors import require, require_choice
from spatialzoo.base.progress import say, tell, warn
from spatialzoo.evaluate.compare import Contest
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.contestants import contestants, findings_of, notes_of
from spatialzoo.evaluate.variants import attributed
from spatialzoo.io.atomic import write_text
from spatialzoo.io.write import write_table
from spatialzoo.kriging.result import Kriged
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.stack import STACK
from spatialzoo.regions.regionalize import Search
from spatialzoo.regions.result import RankSweep, Regionalization
from spatialzoo.report.models import comparison_page
from spatialzoo.report.pages import gallery_of, write_report
from spatialzoo.report.regions import regions_page
from spatialzoo.runs import build, files
from spatialzoo.runs.default_models import models_to_compare
from spatialzoo.runs.output import Folder
from spatialzoo.runs.settings import Settings

REPORT = "report.html"


@dataclass(frozen=True)
class Work:
    """`do` returns the summary for the terminal.

    For the run file, `chosen` holds settings to spell out, and `engines` those of fits that are not saved.
    """

    do: Callable[[Folder], str]
    chosen: dict[str, Any] = field(default_factory=dict)
    engines: tuple[str, ...] = ()


def _report_on(name: str, fit: Fit, told: list[str]) -> None:
    tell(f"{name}: {note}" for note in fit.notes if note not in told and note not in fit.findings)
    for warning in fit.diagnostics.warnings:
        warn(f"Warning, {name}: {warning}")


def compare(settings: Settings) -> Work:
    variants = build.variants(settings)
    on_data = attributed({variant: variant.data.notes for variant in variants})
    tell(on_data, attributed({variant: variant.data.findings for variant in variants}))
    sampler = build.sampler(settings)
    names, skip = models_to_compare(settings, variants)
    entered = contestants(
        build.models(settings, names),
        variants,
        skip,
        holdout=settings["holdout"],
        folds=settings["folds"],
        blocked=bool(settings["blocked"]),
        fold_by=settings["fold_by"],
        seed=sampler.seed,
    )
    contest = Contest(entered, sampler, bool(settings["stack"]), **settings.some("average_scale"))
    told = notes_of(entered.values())
    tell((note for note in told if note not in on_data), findings_of(entered.values()))

    def work(folder: Folder) -> str:
        comparison = contest.run(folder)
        folder.whole = not comparison.failures
        tell(note for note in comparison.notes if note not in told)
        if comparison.stack:
            comparison.stack.save(folder.path / STACK, overwrite=True)
        write_table(comparison.scores, folder.path / "scores.csv")
        if comparison.predictions:
            held = pd.concat(comparison.predictions, names=["model", "row"]).reset_index()
            write_table(held.assign(row=held["row"] + 1), folder.path / "predictions.csv")
        for name, fit in comparison.fits.items():
            _report_on(name, fit, entered[name].variant.data.notes)
        if not settings["no_report"]:
            _write_comparison(comparison, folder.path)
        for name, cause in comparison.failures.items():
            warn(f"{name} failed: {cause}")
        return f"{comparison!r}\n{' '.join(comparison.verdict)}"

    # A repeat asks for the models by name, so it must skip what this run left out.
    return Work(work, {"models": names} | ({"skip": skip} if skip or settings["skip"] else {}))


def _write_comparison(comparison: Comparison, folder: Path) -> None:
    say("Drawing the report ...")
    gallery = gallery_of(comparison)
    page = comparison_page(comparison, gallery)  # First, since it holds the other pages' pictures.
    for name in comparison.fits:
        assert gallery
        write_text(folder / name / REPORT, gallery.page_of(name))
    write_text(folder / REPORT, page)


def fit(settings: Settings) -> Work:
    data, sampler = build.observations(settings), build.sampler(settings)
    ((name, model),) = build.models(settings, [settings["model"]]).items()
    setup = model.checked_setup(data, sampler.seed, sampler.method)
    tell((x for x in setup.findings if x not in data.notes), setup.findings)

    def work(folder: Folder) -> str:
        fitted = folder.fit("", lambda: model.fitted(data, sampler, setup))
        _report_on(name, fitted, data.notes)
        if not settings["no_report"]:
            say("Drawing the report ...")
            write_report(fitted, folder.path / REPORT)
        return repr(fitted).strip("<>")

    return Work(work)


def regionalize(settings: Settings) -> Work:
    data, sampler, search = build.observations(settings), build.sampler(settings), _search(settings)
    require_choice(
        "The --model of regionalize",
        name := settings["model"] or "bradley",
        ("bradley", *build.AREAL_MODELS, "bym2"),
    )
    model: Any = build.models(settings, [name])[name]
    require(
        name != "bym2" or not settings["sweep"], "--sweep tries ranks of the Bradley model. Leave it out."
    )
    ranks = sorted({build.whole_number("--sweep", rank) for rank in settings["sweep"] or []})
    models = {"fit": model} | {f"fit_rank{rank}": replace(model, rank=rank) for rank in ranks}
    setups = {name: each.checked_setup(data, sampler.seed, sampler.method) for name, each in models.items()}
    search.checked(model.linear_predictor(setups["fit"]))

    def regions_of(folder: Folder, name: str) -> Regionalization:
        pinned = folder.pinned(name, sampler)
        fitted = folder.fit(name, lambda: models[name].fitted(data, pinned, setups[name]))
        _report_on(name, fitted, data.notes)
        return search.run(fitted, sampler.seed)

    def work(folder: Folder) -> str:
        result, *others = (regions_of(folder, name) for name in models)
        tell(result.notes, result.findings)
        write_table(result.regions, folder.path / "regions.gpkg")
        write_table(result.units, folder.path / "units.gpkg")
        summary = {
            **{"format": 1, "regions": len(result.regions)},
            **{"cage_mean": result.cage_mean, "cage_weighted": result.cage_weighted},
            **{"criterion": result.criterion, "status": result.fit.diagnostics.status},
            "weights": result.weights,
        }
        write_text(folder.path / "summary.json", json.dumps(summary, indent=1) + "\n")
        if not settings["no_report"]:
            say("Drawing the report ...")
            write_text(folder.path / REPORT, regions_page(result, RankSweep.of(others) if others else None))
        return " ".join(result.section().text)

    return Work(work, {"model": name})


def _search(settings: Settings) -> Search:
    regions, floor = None, list((settings["floor"] or {}).items())
    if settings["regions"] is not None:
        low, *rest = (build.whole_number("--regions", x) for x in settings["regions"].split(":", 1))
        require(not rest or rest[0] >= low, "--regions takes LO:HI, the lower number first.")
        regions = range(low, (rest or [low])[0] + 1)
    valid = len(floor) <= 1 and all(isinstance(amount, int | float) for _, amount in floor)
    require(valid, "--floor takes one column and one number, such as pop=50000.")
    details = settings.some("search", "contiguous", "version", "criterion", "candidates", "weights", "choose")
    details |= settings.some("average_scale")
    if settings.format == 1:
        details.setdefault("choose", "most")
    return Search(regions, floor=floor[0] if floor else None, **details)


def krige(settings: Settings) -> Work:
    require(not settings["report"], "A run always writes report.html: remove the key 'report'.")
    rows = files.krige(settings, Path("result.gpkg"))

    def work(folder: Folder) -> str:
        write_table(rows.with_geometry(), folder.path / "result.gpkg")
        write_report(rows.result, folder.path / REPORT)
        return repr(rows.result).strip("<>")

    assert isinstance(rows.result, Kriged)
    posterior = rows.result.posterior
    return Work(work, engines=(posterior.idata.attrs["engine"],) if posterior else ())
