"""CmdStan's executables: each is compiled once, into the user's cache, and several side by side."""

import hashlib
import logging
import os
import platform
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from spatialzoo.base.errors import FitError, InputError, plural
from spatialzoo.base.resources import cache_folder
from spatialzoo.base.workers import core_count, run_tasks
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.cmdstan_home import EXE, Home
from spatialzoo.engines.protocol import Problem

_CPP_OPTIONS = {"STAN_THREADS": True}
_BYTES_TO_COMPILE = 3 * 2**30
_in_this_process = threading.Lock()  # cmdstanpy changes the working directory as it compiles.


@contextmanager
def quiet_cmdstanpy() -> Iterator[Any]:
    """cmdstanpy, whose failures arrive as exceptions. Its logger is muted only while this block runs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # About a bar that is not used.
        import cmdstanpy

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("cmdstanpy")
    logger.addFilter(drop)
    try:
        yield cmdstanpy
    finally:
        logger.removeFilter(drop)


@dataclass(frozen=True)
class Build:
    """One program, as one CmdStan compiles it."""

    name: str
    source: str
    home: Home
    cache: Path

    @classmethod
    def of(cls, problem: Problem) -> "Build":
        home = cmdstan_home.find()
        if home is None:
            raise InputError(str(cmdstan_home.why_unusable()))
        return cls(problem.name, problem.source, home, cache_folder().absolute() / "stan")

    @property
    def executable(self) -> Path:
        """An executable loads libraries from its CmdStan's folder, so the key holds that path too."""
        home = self.home
        identity = self.source, _CPP_OPTIONS, str(home.path), home.release, home.local_flags
        key = hashlib.sha256(repr((*identity, platform.machine())).encode()).hexdigest()[:20]
        return self.cache / key / f"program{EXE}"


def compile_all(problems: Iterable[Problem]) -> list[Path]:
    """Compiles the programs that the cache lacks, and returns those executables."""
    import psutil

    distinct = {build.executable: build for build in map(Build.of, problems)}
    missing = [build for path, build in distinct.items() if not path.exists()]
    missing.sort(key=lambda build: -len(build.source))  # The longest first, so that the cores end together.
    if not missing:
        return []
    fit_in_memory = max(1, psutil.virtual_memory().total // _BYTES_TO_COMPILE)
    size = len(missing) if core_count() <= fit_in_memory else fit_in_memory
    for start in range(0, len(missing), size):
        batch = missing[start : start + size]
        what = batch[0].name if len(batch) == 1 else plural(len(batch), "program")
        run_tasks(_compile, [(build,) for build in batch], f"Compiling {what} with CmdStan, once")
    return [build.executable for build in missing]


def _compile(build: Build) -> None:
    # The first program also builds what all share, in CmdStan's own folder. So an empty one goes
    # first, and alone, once for each time that CmdStan is installed.
    installed = build.home.stanc.stat().st_ctime_ns
    empty = Build("empty", f"model {{}} // {installed}\n", build.home, build.cache)
    _compile_once(empty, {})
    # With no STAN_TARGETS, make does not scan every header again for changes.
    _compile_once(build, {"STAN_TARGETS": ""})


def _compile_once(build: Build, options: dict[str, Any]) -> None:
    finished = build.executable
    finished.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(finished.parent / "compile.lock"):
        if finished.exists():
            return
        with tempfile.TemporaryDirectory(dir=finished.parent) as scratch:
            source = Path(scratch, f"{build.name}.stan")
            source.write_text(build.source, encoding="utf-8")
            shutil.move(_made(source, build, options), finished)


def _made(source: Path, build: Build, options: dict[str, Any]) -> str:
    options = _CPP_OPTIONS | options
    if build.home.compiler == build.home.conda_compiler:
        options["CXX"] = build.home.compiler
    with _in_this_process, quiet_cmdstanpy() as cmdstanpy:
        if cmdstan_home.find() != build.home:  # A worker that started before CmdStan was named.
            os.environ["CMDSTAN"] = str(build.home.path)
        try:
            return str(cmdstanpy.compile_stan_file(source, cpp_options=options))
        except ValueError as error:
            log = build.executable.with_name("compile.log")
            log.write_text(str(error), encoding="utf-8")
            raise FitError(_failure(build, str(error), log)) from None


def _failure(build: Build, output: str, log: Path) -> str:
    causes = re.findall(r"^.*(?:error:|error in|undefined reference|\*\*\*).*", output, re.MULTILINE)
    cause = f": {causes[0].strip()[-200:]}" if causes else ""
    what = "even an empty program" if build.name == "empty" else build.name
    return f"CmdStan could not compile {what}{cause}\nSee {log}, or use --engine embedded."
