"""The embedded engine: stanli, which needs no C++ toolchain."""

import contextlib
import importlib.metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, optimize

from spatialzoo.arrays import Array
from spatialzoo.engines.protocol import MAX_TREE_DEPTH, STATISTICS, Problem, Sampler
from spatialzoo.errors import FitError

_HESSIAN_STEP = 1e-4
_BATCH = 10
# stanli has no public call for a model's outputs at a given point. A chain that takes one step too
# short to move gives them.
_STAND_STILL = {
    "warmup": 0,
    "samples": 1,
    "adapt_engaged": False,
    "step_size": 1e-14,
    "max_depth": 1,
    "parallel_chains": 1,
    "refresh": 0,
}


def build(problem: Problem, threads: int = 1) -> Any:
    import stanli

    return stanli.Model(stan_code=problem.source, data=problem.data, threads_per_chain=threads)


class Embedded:
    name = "embedded"

    def version(self) -> str:
        return f"stanli {importlib.metadata.version('stanli')}"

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
                samples=sampler.draws,
                delta=sampler.adapt_delta,
                max_depth=MAX_TREE_DEPTH,
                inits=model.unconstrain(problem.start(sampler.seed)),
                inv_metric=problem.spread**2,
                threads_per_chain=threads,
                refresh=10 if log else 0,
            )
        return _outputs([fit], problem)

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        model = build(problem, sampler.threads_per_chain or 1)
        start, spread = model.unconstrain(problem.start(None)), problem.spread

        def cost(scaled: Array) -> tuple[float, Array]:
            try:
                density, gradient = model.log_prob_grad(start + spread * scaled)
            except RuntimeError:
                return np.inf, np.zeros(len(scaled))
            return -density, -gradient * spread

        options = {"maxiter": 2000, "ftol": 1e-14, "gtol": 1e-3}
        mode = optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options=options)
        steps = _HESSIAN_STEP * np.eye(len(start))
        hessian = np.array([cost(mode.x + step)[1] - mode.jac for step in steps]) / _HESSIAN_STEP
        try:
            factor = linalg.cholesky((hessian + hessian.T) / 2)
            # A Newton step would still move this many posterior sds.
            found = np.abs(linalg.solve_triangular(factor, mode.jac, trans="T")).max() < 0.25
        except ValueError:
            found = False
        if not found:
            raise FitError("The Laplace approximation found no clear mode. Use --method nuts.")
        noise = np.random.default_rng(sampler.seed).standard_normal((len(start), sampler.draws))
        points = start + spread * (mode.x + linalg.solve_triangular(factor, noise).T)
        batches = np.array_split(points, -(-len(points) // _BATCH))
        draws = _outputs([model.sample(chains=len(x), inits=x, **_STAND_STILL) for x in batches], problem)
        density = draws["lp__"] + 0.5 * (noise**2).sum(axis=0)
        return {name: draws[name] for name in problem.outputs if name in draws} | {"log_weight": density}


def _outputs(fits: list[Any], problem: Problem) -> dict[str, Array]:
    # stanli has no columns for a variable of size zero.
    present = [name for name in problem.outputs if name in fits[0].variables]
    return {name: np.concatenate([fit[name] for fit in fits]) for name in [*present, *STATISTICS]}
