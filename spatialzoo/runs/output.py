"""An output folder: claimed by one run at a time, resumed after a stop, and sealed when whole."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from spatialzoo.base.errors import InputError, require
from spatialzoo.base.progress import warn
from spatialzoo.engines.protocol import Sampler
from spatialzoo.evaluate.compare import Keeper
from spatialzoo.evaluate.results import Trial
from spatialzoo.inference.diagnostics import Diagnostics
from spatialzoo.io.atomic import (
    SCRATCH_PREFIX,
    atomic_file,
    atomic_folder,
    check_writable,
    put_copy,
    write_text,
)
from spatialzoo.io.read import locate
from spatialzoo.io.store import DRAWS, MANIFEST, visible_contents
from spatialzoo.posterior.fit import Fit
from spatialzoo.runs.runfile import RUN_FILE, Run
from spatialzoo.zoo import load

UNFINISHED = ".unfinished"
_LOCK = ".lock"
# All that a run may write at the top of its folder, beside the folders of fits.
_RESULTS = (
    *(RUN_FILE, "report.html", "scores.csv", "predictions.csv", "summary.json", "result.gpkg"),
    *("regions.gpkg", "units.gpkg", MANIFEST, DRAWS, "areas.parquet", "units.parquet", "summary.csv"),
)


@dataclass
class Folder(Keeper):
    path: Path
    work: Path  # For what only a resumed run needs.
    whole: bool = True  # False leaves the folder open, for the same command to finish.
    used: dict[str, dict[str, Any]] = field(default_factory=dict)  # Each fit's settings, for the run file.
    pins: dict[str, str] = field(default_factory=dict)  # Each fit's engine, in the run that is repeated.

    def fit(self, name: str, make: Callable[[], Fit]) -> Fit:
        fit = self._kept_or_made(name, make)
        taken: dict[str, Any] = {"draws": fit.sampler.draws}
        if fit.engine:
            taken |= {
                "warmup": fit.sampler.warmup,
                "adapt_delta": fit.sampler.adapt_delta,
                "engine": fit.engine,
            }
        taken["runs"] = len(fit.diagnostics.earlier) + 1
        self.used[name or "fit"] = taken | _for_toml(fit.model.settings())
        return fit

    def has(self, name: str) -> bool:
        return (self.path / name / MANIFEST).is_file()

    def pinned(self, name: str, sampler: Sampler) -> Sampler:
        return replace(sampler, engine=self.pins.get(name, sampler.engine))

    def _kept_or_made(self, name: str, make: Callable[[], Fit]) -> Fit:
        with suppress(InputError):
            kept = load(self.path / name)
            assert isinstance(kept, Fit)
            warn(f"Resuming: {name or 'the fit'} had finished.")
            return kept
        fit = make()
        fit.save(self.path / name, overwrite=True)
        return fit

    def fold(self, name: str, number: int, make: Callable[[], Trial]) -> Trial:
        file = self.work / f"{name}-fold{number + 1}.parquet"
        with suppress(OSError, ValueError, KeyError):
            frame = pd.read_parquet(file)
            facts, frame.attrs = json.loads(frame.attrs["trial"]), {}
            warn(f"Resuming: fold {number + 1} of {name} had finished.")
            return Trial(frame, Diagnostics(**facts["diagnostics"]), facts["seconds"])
        trial = make()
        frame = trial.predictions.copy()
        frame.attrs["trial"] = json.dumps(
            {"diagnostics": asdict(trial.diagnostics), "seconds": trial.seconds}
        )
        with atomic_file(file) as draft:
            frame.to_parquet(draft)
        return trial


def _for_toml(settings: dict[str, Any]) -> dict[str, Any]:
    """Without what is unset, and without a label for every row."""
    return {
        name: _for_toml(value) if isinstance(value, dict) else value
        for name, value in settings.items()
        if value is not None and not isinstance(value, list)
    }


def check_folder(path: Path, overwrite: bool) -> None:
    """A first look, before any work. `claimed` decides."""
    check_writable(path, is_folder=True)
    require(not path.is_file(), f"{path} is a file, and this command writes a folder.")
    require(overwrite or (path / UNFINISHED).exists() or not visible_contents(path), _refusal(path))


def _refusal(path: Path) -> str:
    return f"{path} already holds other results. Choose another --out, or add --overwrite."


@contextmanager
def claimed(path: Path, run: Run, overwrite: bool) -> Iterator[Folder]:
    """The run file is written last. Results that are overwritten stay in place until the new are whole."""
    path.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        work, identity = path / UNFINISHED, hashlib.sha256(run.as_toml(path).encode()).hexdigest()
        marker, staging = work / "run", work / "new"
        if not (marker.is_file() and marker.read_text() == identity):
            require(overwrite or not visible_contents(path), _refusal(path))
            _refuse_replacing_inputs(path, run)
            shutil.rmtree(work, ignore_errors=True)
            (staging if _results_in(path) else work).mkdir(parents=True)
            write_text(marker, identity)
        folder = Folder(staging if staging.is_dir() else path, work, pins=run.pins)
        for scratch in [*path.glob(f"{SCRATCH_PREFIX}*"), *staging.glob(f"{SCRATCH_PREFIX}*")]:
            shutil.rmtree(scratch, ignore_errors=True)
        yield folder
        run = run.having_taken(fit["engine"] for fit in folder.used.values() if "engine" in fit)
        write_text(folder.path / RUN_FILE, run.as_toml(path, dict(sorted(folder.used.items()))))
        if folder.whole:
            if folder.path == staging:
                _replace_results(staging, path)
            marker.unlink()
            shutil.rmtree(work)
            folder.path = path


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another --out.") from None
    try:
        yield
    finally:
        if os.name == "posix":  # Windows cannot unlink an open file; there, releasing removes it.
            (path / _LOCK).unlink(missing_ok=True)
        lock.release()


def _results_in(path: Path) -> list[Path]:
    """What some run wrote. Other files are the user's."""
    return [item for item in visible_contents(path) if item.name in _RESULTS or (item / MANIFEST).is_file()]


def _refuse_replacing_inputs(path: Path, run: Run) -> None:
    for name in run.inputs:
        source = locate(Path(name))[0].resolve()
        clash = any(source.is_relative_to(item.resolve()) for item in _results_in(path))
        require(not clash, f"--overwrite would replace the input {name}. Choose another --out.")


def _replace_results(staging: Path, path: Path) -> None:
    """Each fit stays loadable throughout, and `staging` is kept, so that a stop here can resume."""
    items = [item for item in visible_contents(staging) if item.name != RUN_FILE]
    fits = [item for item in items if (item / MANIFEST).is_file()]
    (path / RUN_FILE).unlink(missing_ok=True)
    for source, target in [*((fit, path / fit.name) for fit in fits), (staging, path)]:
        with atomic_folder(target, MANIFEST) as draft:
            for item in set(visible_contents(source)) - {*fits, staging / RUN_FILE}:
                put_copy(item, draft / item.name)
    for old in _results_in(path):
        if not (staging / old.name).exists():
            _remove(old)
    put_copy(staging / RUN_FILE, path / RUN_FILE)


def _remove(item: Path) -> None:
    if item.is_dir():
        shutil.rmtree(item)
    else:
        item.unlink()
