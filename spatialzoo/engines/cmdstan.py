"""The CmdStan engine, through cmdstanpy."""

import hashlib
import logging
import platform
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
from spatialzoo.base.resources import cache_folder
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


def installed_version() -> str | None:
    """The version of a CmdStan that this cmdstanpy can use, if there is one."""
    cmdstanpy = _cmdstanpy()
    version = cmdstanpy.cmdstan_version()
    oldest = (2, 35) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    return ".".join(map(str, version)) if version and version >= oldest else None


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
        with self._model(problem) as (model, common):
            common |= {"seed": sampler.seed, "jacobian": True}
            search = {"algorithm": "lbfgs", "tol_rel_grad": 1e3, "iter": 10_000}
            mode = model.optimize(inits=problem.start(None) or 0, **search, **common)
            # Output files are named by the second, so these two runs need a folder each.
            common["output_dir"] = tempfile.mkdtemp(dir=common["output_dir"])
            fit = model.laplace_sample(mode=mode, draws=sampler.length, **common)
            density = fit.method_variables()
            log_weight = (density["log_p__"] - density["log_q__"]).ravel()
            return {**_outputs(fit, problem), "log_weight": log_weight}


def _outputs(fit: Any, problem: Problem) -> dict[str, Array]:
    present = [name for name in problem.outputs if name in fit.metadata.stan_vars]
    return {name: np.array(fit.stan_variable(name)) for name in present}
