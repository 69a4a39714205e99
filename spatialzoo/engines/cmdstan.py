"""The CmdStan engine, through cmdstanpy."""

import hashlib
import importlib.metadata
import logging
import os
import platform
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
import stanio

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.base.resources import cache_folder
from spatialzoo.engines.laplace import normal_root, towards_the_mean
from spatialzoo.engines.protocol import MAX_TREE_DEPTH, STATISTICS, Problem, Sampler

CPP_OPTIONS = {"STAN_THREADS": True}
HOW_TO_INSTALL = "install a C++ compiler and make, then run `python -m cmdstanpy.install_cmdstan`"
_DIGITS = 17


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
        return f"CmdStan was not found. To get it, {HOW_TO_INSTALL}."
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

    def executable(self, problem: Problem) -> Path:
        """Compiled once for each source, set of flags and version, into the user's cache."""
        identity = repr((problem.source, CPP_OPTIONS, self.version(), platform.machine()))
        key = hashlib.sha256(identity.encode()).hexdigest()[:20]
        folder = cache_folder() / "stan" / key
        folder.mkdir(parents=True, exist_ok=True)
        finished = folder / (problem.name + (".exe" if platform.system() == "Windows" else ""))
        # One lock for all programs: each build may also write to CmdStan's own folder.
        with filelock.FileLock(folder.parent / "compile.lock"):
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
            yield model, {"data": problem.data, "output_dir": scratch, "sig_figs": _DIGITS}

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
        """CmdStan draws about whatever point it is given, so it is given the same centre as stanli."""
        with self._model(problem) as (model, common):
            search = {"algorithm": "lbfgs", "tol_rel_grad": 1e3, "iter": 10_000, "jacobian": True}
            mode = model.optimize(inits=problem.start(None) or 0, seed=sampler.seed, **search, **common)
            runner = _Runner(Path(model.exe_file), Path(common["output_dir"]), problem)
            centre = mode.stan_variables()
            if problem.guesses:
                start, spread = problem.unconstrained(centre), problem.spread

                def costs(points: Array) -> tuple[Array, Array]:
                    found = runner.log_densities(start + spread * points)
                    return -found[:, 0], -found[:, 1:] * spread

                origin, rng = np.zeros(len(start)), np.random.default_rng(sampler.seed)
                moved = towards_the_mean(costs, origin, normal_root(costs, origin, checked=False), rng)
                centre = problem.constrained(start + spread * moved)
            return runner.normal_draws(centre, sampler)


class _Runner:
    """Two of CmdStan's methods, called directly: cmdstanpy takes no batch of points for the one,
    and neither takes any centre for the other nor notices when it fails."""

    def __init__(self, executable: Path, folder: Path, problem: Problem) -> None:
        self.executable, self.folder, self.problem = executable, folder, problem
        self.data = self._written("data", problem.data)

    def _written(self, name: str, values: dict[str, Any]) -> Path:
        _cmdstanpy().write_stan_json(str(path := self.folder / f"{name}.json"), values)
        return path

    def _run(self, *method: str, seed: int = 0) -> pd.DataFrame:
        output = self.folder / "output.csv"
        rest = "data", f"file={self.data}", "random", f"seed={seed}", "output", f"file={output}"
        done = subprocess.run(
            [self.executable, *method, *rest, f"sig_figs={_DIGITS}"], capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(
                f"CmdStan's {method[0]} stopped: {(done.stderr or done.stdout).strip()[-300:]}"
            )
        return pd.read_csv(output, comment="#")

    def log_densities(self, points: Array) -> Array:
        """(points, 1 + size): each log density, and then its gradient."""
        last = self._log_prob(points[-1])
        # CmdStan 2.37 stores a matrix by columns, and then takes each run of values for a point.
        for written in (points.reshape(-1).reshape(points.shape, order="F"), points):
            if np.allclose((found := self._log_prob(written))[-1], last[0], equal_nan=True):
                return found
        raise FitError("This CmdStan's log_prob takes no batch of points. Use --engine embedded.")

    def _log_prob(self, points: Array) -> Array:
        file = self._written("points", {"params_r": points})
        return self._run("log_prob", f"unconstrained_params={file}", "jacobian=1").to_numpy()

    def normal_draws(self, centre: dict[str, Any], sampler: Sampler) -> dict[str, Array]:
        file = self._written("centre", centre)
        draws = self._run(
            "laplace", f"mode={file}", "jacobian=1", f"draws={sampler.length}", seed=sampler.seed
        )
        if len(draws) < sampler.length or draws.isna().any(axis=None):
            raise FitError("CmdStan's Laplace approximation gave no valid draws. Use --method nuts.")
        variables = stanio.parse_header(",".join(draws.columns))
        outputs = {
            x: variables[x].extract_reshape(draws.to_numpy()) for x in self.problem.outputs if x in variables
        }
        return outputs | {"log_weight": (draws["log_p__"] - draws["log_q__"]).to_numpy()}


def _outputs(fit: Any, problem: Problem) -> dict[str, Array]:
    present = [name for name in problem.outputs if name in fit.metadata.stan_vars]
    return {name: np.array(fit.stan_variable(name)) for name in present}
