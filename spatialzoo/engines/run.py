"""Run an engine's chains, and gather them in an ArviZ DataTree."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array, child_seed
from spatialzoo.base.errors import FitError
from spatialzoo.base.workers import core_count, on_cluster, run_tasks
from spatialzoo.engines.choice import engine_for
from spatialzoo.engines.protocol import STATISTICS, Engine, Problem, Sampler
from spatialzoo.engines.threads import idle_threads_note


def sample(problem: Problem, sampler: Sampler, engine: Engine | None = None) -> xr.DataTree:
    """The groups `posterior` and `sample_stats`, in the same form from either engine."""
    import arviz_base

    engine = engine or engine_for(problem, sampler)
    if not on_cluster():
        engine.prepare(problem)
    if sampler.method == "laplace":
        task = engine, problem, replace(sampler, seed=child_seed(sampler.seed, 0)), None
        chains = run_tasks(_run, [task], f"Approximating {problem.name}")
    else:
        chains = _run_chains(engine, problem, sampler)
    stacked = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
    posterior = {name: stacked.pop(name) for name in problem.outputs if name in stacked}
    statistics = {STATISTICS.get(name, name): values for name, values in stacked.items()}
    for name, kind in (("diverging", bool), ("tree_depth", int), ("n_steps", int)):
        if name in statistics:
            statistics[name] = statistics[name].astype(kind)
    groups = {"posterior": posterior, "sample_stats": statistics}
    tree: xr.DataTree = arviz_base.from_dict(groups, check_conventions=False)
    tree.attrs.update(engine=engine.name, engine_version=engine.version())
    if note := idle_threads_note(engine.name, problem, sampler):
        tree.attrs["threads_note"] = note
    return tree


def _run(engine: Engine, problem: Problem, sampler: Sampler, log: Path | None) -> dict[str, Array]:
    try:
        if sampler.method == "laplace":
            return engine.laplace(problem, sampler)
        return engine.chain(problem, sampler, log)
    except FitError:
        raise
    except RuntimeError as error:
        raise FitError(f"Stan failed on {problem.name}: {error}") from error


def _run_chains(engine: Engine, problem: Problem, sampler: Sampler) -> list[dict[str, Array]]:
    # Threads pay only on the dense programs, and only with cores that no chain can use.
    spare = 1 if on_cluster() else max(1, core_count() // sampler.chains)
    threads = sampler.threads_per_chain or (spare if problem.heavy else 1)
    with tempfile.TemporaryDirectory(prefix="spatialzoo-") as scratch:
        logs = [Path(scratch, str(chain)) for chain in range(sampler.chains)]
        tasks = [
            (
                engine,
                problem,
                replace(sampler, seed=child_seed(sampler.seed, chain), threads_per_chain=threads),
                None if on_cluster() else log,
            )
            for chain, log in enumerate(logs)
        ]
        return run_tasks(
            _run,
            tasks,
            f"Sampling {problem.name}",
            share_done=lambda: sum(map(_share_done, logs)) / len(logs),
        )


def _share_done(log: Path) -> float:
    lines = re.findall(r"Iteration: *(\d+) / (\d+)", log.read_text()) if log.exists() else []
    return int(lines[-1][0]) / int(lines[-1][1]) if lines else 0.0
