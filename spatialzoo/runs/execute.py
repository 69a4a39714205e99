"""Run a command: check where it will write, do its work, and write its results."""

from dataclasses import asdict, replace
from pathlib import Path

from spatialzoo.base.errors import FitError, require
from spatialzoo.base.progress import printable, say, warn
from spatialzoo.engines.choice import choose_engine, with_engine
from spatialzoo.io.atomic import check_writable
from spatialzoo.io.raster_kinds import GEOTIFF, NETCDF, drivers_for, parts_of
from spatialzoo.io.read import locate
from spatialzoo.io.write import companions, format_of
from spatialzoo.runs import build, files, format2
from spatialzoo.runs.options import COMMANDS
from spatialzoo.runs.output import check_folder, claimed
from spatialzoo.runs.rows import OutputTable
from spatialzoo.runs.runfile import Run
from spatialzoo.runs.settings import Settings

DEMO = {
    "data": ["example:turnout"],
    "response": "pc_turnout",
    "covariates": ["pc_college", "pc_homeownership", "pc_income"],
}


def execute(settings: Settings, out: Path, overwrite: bool) -> None:
    if settings.command == "demo":
        settings = Settings("compare", DEMO | settings.values)
    if settings.command == "export":
        files.one_fit(settings).export(out, **settings.some("likelihood"), overwrite=overwrite)
        say(f"Wrote {out}.")
    elif COMMANDS[settings.command].writes == "folder":
        _write_folder(settings, out, overwrite)
    else:
        _write_file(settings, out, overwrite)


def repeat(file: Path, out: Path, overwrite: bool) -> None:
    earlier = Run.read(file)
    _write_folder(format2.with_its_defaults(earlier.settings), out, overwrite, earlier)


def _recorded(settings: Settings, pins: dict[str, str]) -> Run:
    """With the sampler's defaults spelt out, since they may change; and the engine, if it is known yet."""
    if settings.command == "krige" and settings["method"] != "bayes":
        return Run.now(settings, None)
    sampler = build.sampler(settings)
    sampler = sampler if pins else with_engine(sampler)
    version = None
    if sampler.method != "ep":
        names = ("cmdstan", "embedded") if sampler.engine == "auto" else (sampler.engine,)
        version = " and ".join(choose_engine(name).version() for name in names)
    spelt = asdict(sampler if settings.format == 1 else sampler.settled())
    defaults = {name: x for name, x in spelt.items() if x is not None and name not in settings.values}
    values = settings.values | defaults | {"engine": sampler.engine}
    return replace(Run.now(replace(settings, values=values), version), pins=pins)


def _write_folder(settings: Settings, out: Path, overwrite: bool, earlier: Run | None = None) -> None:
    from spatialzoo.runs import folders  # Loads the plotting libraries, which a table does not need.

    check_folder(out, overwrite)
    run = _recorded(settings, earlier.pins if earlier else {})
    for change in run.changes_since(earlier) if earlier else []:
        warn(f"{change} The results may differ.")
    work: folders.Work = getattr(folders, settings.command)(run.settings)
    # Which models are fitted by default depends on the data, and on the version.
    run = replace(run, settings=replace(run.settings, values=run.settings.values | work.chosen))
    run = run.having_taken(work.engines)
    with claimed(out, run, overwrite) as folder:
        summary = work.do(folder)
    where = (
        f"results are in {folder.path}"
        if settings["no_report"]
        else f"report is {folder.path / folders.REPORT}"
    )
    print(printable(f"{summary}\nThe {where}"))
    if not folder.whole:
        raise FitError("Not every model could be fitted. The same command tries those again.")


def _write_file(settings: Settings, out: Path, overwrite: bool) -> None:
    report, is_map = settings["report"] and Path(settings["report"]), format_of(out) in GEOTIFF + NETCDF
    require(
        not (is_map and settings["by"]), "Regions and groups cannot be written as a raster. Write a table."
    )
    require(not report or report.resolve() != out.resolve(), "--report and --out name the same file.")
    named = settings.inputs + ([settings["by"]] if settings.command == "cage" else [])
    inputs = [locate(Path(path))[0].resolve() for path in named]
    inputs += [part for path in inputs if path.suffix.lower() == ".shp" for part in companions(path)]
    inputs += [part for path in inputs if drivers_for(path) for part in parts_of(path)]
    check_writable(out)
    for path in filter(None, (out, report, *companions(out))):
        check_writable(path)
        require(not path.is_dir(), f"{path} is a folder, and this command writes a file.")
        require(path.resolve() not in inputs, f"{path} is an input. Choose another name for the result.")
        require(overwrite or not path.exists(), f"{path} exists. Choose another name, or add --overwrite.")
    rows: OutputTable = getattr(files, settings.command)(settings, out)
    rows.write(out)
    if report:
        from spatialzoo.report.pages import write_report

        write_report(rows.result, report, **rows.beside)
    say(f"Wrote {out}.")
