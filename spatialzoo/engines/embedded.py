"""The embedded engine: stanli, which needs no C++ toolchain."""

import contextlib
import importlib.metadata
import importlib.util
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.engines.laplace import find_mode, normal_draws
from spatialzoo.engines.protocol import MAX_TREE_DEPTH, STATISTICS, Problem, Sampler

NO_EMBEDDED_ENGINE = (
    "The embedded engine is not installed: stanli has no wheel for Windows on ARM, musl, or glibc before "
    "2.28. There, CmdStan is the engine."
)


def is_installed() -> bool:
    return importlib.util.find_spec("stanli") is not None


def build(problem: Problem, threads: int = 1) -> Any:
    import stanli

    return stanli.Model(mir=_translated(problem.source), data=problem.data, threads_per_chain=threads)


def threaded_sums(problem: Problem, threads: int) -> tuple[int, list[str]]:
    """How many of the program's `reduce_sum` calls are split among threads, and why any others are not."""
    model = build(problem, threads)
    return model.reduce_sum_count, model.reduce_sum_fallbacks


@lru_cache(maxsize=32)
def _translated(source: str) -> str:
    """Every chain and fold of a model has the same program, and translating it is half of a short fit."""
    import stanli

    return str(stanli.stan_to_mir(source))


class Embedded:
    name = "embedded"

    def version(self) -> str:
        return f"stanli {importlib.metadata.version('stanli')}"

    def prepare(self, problem: Problem) -> None:
        """It has nothing to compile."""

    def chain(self, problem: Problem, sampler: Sampler, log: Path | None) -> dict[str, Array]:
        threads = sampler.threads_per_chain or 1
        model = build(problem, threads)
        with contextlib.ExitStack() as stack:
            if log:
                stack.enter_context(contextlib.redirect_stdout(stack.enter_context(log.open("w"))))
            fit = model.sample(
                chains=1,
                seed=sampler.seed,
                warmup=sampler.warmup,
                samples=sampler.length,
                delta=sampler.adapt_delta,
                max_depth=MAX_TREE_DEPTH,
                inits=model.unconstrain(problem.start(sampler.seed)) if problem.initial_values else None,
                inv_metric=problem.spread**2 if problem.initial_values else None,
                threads_per_chain=threads,
                refresh=10 if log else 0,
            )
        return _outputs(fit, problem) | {name: fit[name] for name in STATISTICS}

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        model = build(problem, sampler.threads_per_chain or 1)
        start, spread = np.zeros(model.n_unconstrained), np.ones(model.n_unconstrained)
        if problem.initial_values:
            start, spread = model.unconstrain(problem.start(None)), problem.spread

        def costs(points: Array) -> tuple[Array, Array]:
            values, gradients = np.full(len(points), np.inf), np.zeros(points.shape)
            for i, scaled in enumerate(points):
                with contextlib.suppress(RuntimeError):
                    density, gradient = model.log_prob_grad(start + spread * scaled)
                    if not np.isnan(density):
                        values[i], gradients[i] = -density, -gradient * spread
            return values, gradients

        mode = find_mode(costs, len(start))
        scaled, log_weight = normal_draws(costs, mode, problem.group, sampler.length, sampler.seed)
        return _outputs(constrained(model, start + spread * scaled), problem) | {"log_weight": log_weight}


def constrained(model: Any, points: Array) -> Any:
    """The model's outputs at unconstrained points.

    stanli's C interface has this call, and its Python one does not. The bound on stanli's version
    keeps these private names in place.
    """
    import stanli

    names, _ = model._column_names()
    rows = np.empty((len(points), len(names)))
    for point, row in zip(np.ascontiguousarray(points), rows, strict=True):
        if stanli._lib.stanli_wa_row(model._m, stanli._dptr(point), stanli._dptr(row)):
            raise FitError("A draw of the Laplace approximation is not valid. Use --method nuts.")
    return stanli.Fit(names, rows[None], None, 0, 0)


def _outputs(fit: Any, problem: Problem) -> dict[str, Array]:
    # stanli has no columns for a variable of size zero.
    return {name: fit[name] for name in problem.outputs if name in fit.variables}
