"""The CmdStan engine, through cmdstanpy."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.cmdstan_build import Build, compile_all, quiet_cmdstanpy
from spatialzoo.engines.cmdstan_calls import DIGITS, Runner, written
from spatialzoo.engines.laplace import normal_draws
from spatialzoo.engines.protocol import MAX_TREE_DEPTH, STATISTICS, Problem, Sampler


class CmdStan:
    name = "cmdstan"

    def __init__(self) -> None:
        # Local workers receive these paths. Dask's receive none, and compile for themselves.
        self._prepared: dict[str, Path] = {}

    def version(self) -> str:
        home = cmdstan_home.find()
        return f"CmdStan {home.version}" if home else "CmdStan"

    def prepare(self, problem: Problem) -> None:
        self._prepared[problem.source] = self.executable(problem)

    def executable(self, problem: Problem) -> Path:
        if problem.source in self._prepared:
            return self._prepared[problem.source]
        compile_all([problem])
        return Build.of(problem).executable

    @contextmanager
    def _model(self, problem: Problem) -> Iterator[tuple[Any, dict[str, Any]]]:
        executable = self.executable(problem)
        with quiet_cmdstanpy() as cmdstanpy, tempfile.TemporaryDirectory(prefix="spatialzoo-") as scratch:
            model = cmdstanpy.CmdStanModel(exe_file=executable)
            data = written(Path(scratch, "data.json"), problem.data)
            yield model, {"data": str(data), "output_dir": scratch, "sig_figs": DIGITS}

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
                inv_metric=problem.spread**2 if problem.initial_values else None,
                threads_per_chain=sampler.threads_per_chain or 1,
                refresh=10,
                show_progress=False,
                show_console=bool(log),
                **common,
            )
            statistics = fit.method_variables()
            return {**_outputs(fit, problem), **{x: statistics[x].ravel() for x in STATISTICS}}

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        """The embedded engine's approximation. Without initial values, CmdStan's own, at the mode."""
        with self._model(problem) as (model, common):
            search = {"algorithm": "lbfgs", "tol_rel_grad": 1e3, "iter": 10_000, "jacobian": True}
            found = model.optimize(inits=problem.start(None) or 0, seed=sampler.seed, **search, **common)
            runner = Runner(Path(model.exe_file), Path(common["output_dir"]), problem)
            if not problem.initial_values:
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
