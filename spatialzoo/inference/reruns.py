"""Run a method until it is finished. Rough tables, and chains that have not converged, call for a rerun."""

import time
from dataclasses import dataclass, replace

import xarray as xr

from spatialzoo.base.errors import plural
from spatialzoo.base.progress import say
from spatialzoo.engines.protocol import Sampler
from spatialzoo.inference.diagnostics import MAX_TABLE_ERROR, Diagnostics
from spatialzoo.inference.methods import METHODS
from spatialzoo.inference.programs.program import Program
from spatialzoo.model.labels import labelled

_Attempt = dict[str, float]


@dataclass(frozen=True)
class LastRun:
    """The run that is kept.

    Attributes:
        sampler: The settings that it had.
        posterior: In the user's units.
        tree: The method's own, with `sample_stats`.
    """

    sampler: Sampler
    posterior: xr.Dataset
    tree: xr.DataTree
    diagnostics: Diagnostics
    notes: list[str]


def run_until_finished(program: Program, sampler: Sampler, title: str) -> LastRun:
    """Draw from the posterior of `program`, within the budget of `sampler`. `title` is the model's."""
    method = METHODS[sampler.method].of(sampler, program)
    predictor = program.predictor
    earlier: list[_Attempt] = []
    while True:
        started = time.perf_counter()
        sampled = method.draw(program)
        checks = method.checks(program, sampled.draws)
        is_rough = method.refines_tables and (checks.table_error or 0) > MAX_TABLE_ERROR
        if is_rough and (finer := program.refined()):
            say(f"The tables are off by {checks.table_error:.2f} in the log-likelihood.")
            program = finer
            continue

        statistics = sampled.tree["sample_stats"].to_dataset()
        sizes = {name: statistics.sizes[name] for name in ("chain", "draw")}
        posterior = labelled(sampled.draws, predictor.dims, predictor.setup, sizes)
        found = method.diagnose(posterior.drop_vars(predictor.drawn_afterwards, errors="ignore"), statistics)
        further = method.again(found, len(earlier))
        if further is None:
            break
        earlier.append(_attempt(method.sampler, found, time.perf_counter() - started))
        say(f"{title} has not converged yet, and runs again.")
        method = further

    found = replace(
        found,
        table_error=checks.table_error,
        neighbour_error=checks.neighbour_error,
        earlier=earlier,
        cautions=checks.warnings,
    )
    notes = [note for term in predictor.terms for note in term.notes_on(sampled.draws)]
    notes += sampled.notes + checks.notes
    if threads_note := sampled.tree.attrs.get("threads_note"):
        notes.append(threads_note)
    if earlier:
        notes.append(_note_on(earlier, method.sampler))
    return LastRun(method.sampler, posterior, sampled.tree, found, notes)


def _attempt(sampler: Sampler, found: Diagnostics, seconds: float) -> _Attempt:
    return {
        "warmup": sampler.warmup,
        "draws": sampler.length,
        "adapt_delta": sampler.adapt_delta,
        "max_rhat": found.max_rhat,
        "min_ess_bulk": found.min_ess_bulk,
        "min_ess_tail": found.min_ess_tail,
        "divergences": found.divergences,
        "seconds": seconds,
    }


def _note_on(earlier: list[_Attempt], final: Sampler) -> str:
    failures = []
    for run in earlier:
        least_ess = min(run["min_ess_bulk"], run["min_ess_tail"])
        divergences = plural(int(run["divergences"]), "divergence")
        failures.append(f"R-hat {run['max_rhat']:.3f}, ESS {least_ess:,.0f} and {divergences}")
    return (
        f"The fit ran {len(earlier) + 1} times, because it first had {'; then '.join(failures)}. Only the "
        f"last run is kept: {final.warmup:,} warm-up iterations, {final.length:,} draws, "
        f"adapt_delta {final.adapt_delta:g}."
    )
