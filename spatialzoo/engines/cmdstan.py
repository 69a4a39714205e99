"""The CmdStan engine, through cmdstanpy."""

import hashlib
import importlib.metadata
import logging
import os
import platform
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.base.progress import working
from spatialzoo.base.resources import cache_folder
from spatialzoo.engines.cmdstan_calls import DIGITS, Runner
from spatialzoo.engines.laplace import normal_draws
from spatialzoo.engines.protocol import MAX_TREE_DEPTH, STATISTICS, Problem, Sampler

CPP_OPTIONS = {"STAN_THREADS": True}
HOW_TO_INSTALL = "install a C++ compiler and make, then run `python -m cmdstanpy.install_cmdstan`"


def _cmdstanpy() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # About a bar that is not used.
        import cmdstanpy

    cmdstanpy.utils.get_logger().setLevel(logging.CRITICAL)  # Failures arrive as exceptions.
    return cmdstanpy


def _found_version() -> tuple[int, ...] | None:
    """Read here, because cmdstanpy 2 reports a CmdStan that is too old for it as none at all."""
    homes = [Path(home)] if (home := os.environ.get("CMDSTAN")) else Path.home().glob(".cmdstan/cmdstan-*")
    texts = [file.read_text(errors="replace") for home in homes if (file := home / "makefile").is_file()]
    found = filter(None, (re.search(r"CMDSTAN_VERSION := (\d+)\.(\d+)", text) for text in texts))
    return max((tuple(map(int, match.groups())) for match in found), default=None)


def _oldest_usable() -> tuple[int, int]:
    return (2, 35) if importlib.metadata.version("cmdstanpy").startswith("1.") else (2, 37)


def installed_version() -> str | None:
    """The version of a CmdStan that this cmdstanpy can use, if there is one."""
    found = _found_version()
    usable = found and found >= _oldest_usable() and _cmdstanpy().cmdstan_version()
    return ".".join(map(str, usable)) if usable else None


def why_unusable() -> str:
    if (found := _found_version()) is None:
        return f"CmdStan was not found. To get it, {HOW_TO_INSTALL}; or, with conda, install cmdstan."
    version, oldest = (".".join(map(str, parts)) for parts in (found, _oldest_usable()))
    if found >= _oldest_usable():
        return f"CmdStan {version} was found, but is not built. To build it, {HOW_TO_INSTALL} --overwrite."
    older = " Or keep it, and install 'cmdstanpy<2'." if found >= (2, 35) else ""
    return (
        f"CmdStan {version} is too old: this cmdstanpy needs {oldest}. To upgrade, {HOW_TO_INSTALL}.{older}"
    )


class CmdStan:
    name = "cmdstan"

    def version(self) -> str:
        return f"CmdStan {installed_version()}"

    def prepare(self, problem: Problem) -> None:
        self.executable(problem)

    def executable(self, problem: Problem) -> Path:
        """Compiled once for each source, set of flags and version, into the user's cache."""
        identity = repr((problem.source, CPP_OPTIONS, self.version(), platform.machine()))
        key = hashlib.sha256(identity.encode()).hexdigest()[:20]
        folder = cache_folder() / "stan" / key
        folder.mkdir(parents=True, exist_ok=True)
        finished = folder / (problem.name + (".exe" if platform.system() == "Windows" else ""))
        if finished.exists():
            return finished
        # One lock for all programs: each build may also write to CmdStan's own folder.
        with (
            working(f"Compiling {problem.name} with CmdStan, once (--engine embedded needs no wait)"),
            filelock.FileLock(folder.parent / "compile.lock"),
        ):
            if not finished.exists():
                with tempfile.TemporaryDirectory(dir=folder) as scratch:
                    source = Path(scratch, f"{problem.name}.stan")
                    source.write_text(problem.source, encoding="utf-8")
                    try:
                        built = _cmdstanpy().compile_stan_file(source, cpp_options=CPP_OPTIONS)
                    except ValueError as error:
                        message = f"CmdStan could not compile; try --engine embedded. {error}"
                        raise FitError(message) from error
                    shutil.move(built, finished)
        return finished

    @contextmanager
    def _model(self, problem: Problem) -> Iterator[tuple[Any, dict[str, Any]]]:
        model = _cmdstanpy().CmdStanModel(exe_file=self.executable(problem))
        with tempfile.TemporaryDirectory(prefix="spatialzoo-") as scratch:
            yield model, {"data": problem.data, "output_dir": scratch, "sig_figs": DIGITS}

    def chain(self, problem: Problem, sampler: Sampler, log: Path | None) -> dict[str, Array]:
        with (
            self._model(problem) as (model, common),
            log.open("w", buffering=1) if log else nullcontext() as console,
            redirect_stdout(console) if console else nullcontext(),
        ):
            fit = model.sample(
                chains=1,
                seed=sampler.seed,
                iter_warmup=sampler.warmup,
                iter_sampling=sampler.length,
                adapt_delta=sampler.adapt_delta,
                max_treedepth=MAX_TREE_DEPTH,
                inits=problem.start(sampler.seed) or None,
                metric="diag_e",
                inv_metric=problem.spread**2 if problem.guesses else None,
                threads_per_chain=sampler.threads_per_chain or 1,
                refresh=10,
                show_progress=False,
                show_console=bool(log),
                **common,
            )
            statistics = fit.method_variables()
            return {**_outputs(fit, problem), **{x: statistics[x].ravel() for x in STATISTICS}}

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        """The embedded engine's approximation. Without guesses, CmdStan's own, which stays at the mode."""
        with self._model(problem) as (model, common):
            search = {"algorithm": "lbfgs", "tol_rel_grad": 1e3, "iter": 10_000, "jacobian": True}
            found = model.optimize(inits=problem.start(None) or 0, seed=sampler.seed, **search, **common)
            runner = Runner(Path(model.exe_file), Path(common["output_dir"]), problem)
            if not problem.guesses:
                return runner.own_normal_draws(found.stan_variables(), sampler)
            mode, spread = problem.unconstrained(found.stan_variables()), problem.spread

            def costs(points: Array) -> tuple[Array, Array]:
                densities = runner.log_densities(mode + spread * points)
                return -densities[:, 0], -densities[:, 1:] * spread

            scaled, log_weight = normal_draws(costs, 0 * mode, problem.group, sampler.length, sampler.seed)
            return runner.outputs_at(mode + spread * scaled, sampler.seed) | {"log_weight": log_weight}


def _outputs(fit: Any, problem: Problem) -> dict[str, Array]:
    present = [name for name in problem.outputs if name in fit.metadata.stan_vars]
    return {name: np.array(fit.stan_variable(name)) for name in present}
