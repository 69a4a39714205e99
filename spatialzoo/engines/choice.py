"""Which engine runs a job.

`auto` sees the problem, the sampler's settings and what is installed. It never sees the cache, the
number of cores or the clock, so a run that is repeated takes the same engine.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from spatialzoo.base.errors import FitError, InputError
from spatialzoo.base.progress import say, warn
from spatialzoo.base.workers import on_cluster
from spatialzoo.engines import cmdstan_home, embedded
from spatialzoo.engines.cmdstan import CmdStan
from spatialzoo.engines.cmdstan_build import compile_all
from spatialzoo.engines.protocol import Engine, Problem, Sampler


@dataclass(frozen=True)
class Choice:
    """`is_fallback` marks a CmdStan that is present and might have been taken, but does not work."""

    engine: str
    reason: str
    is_fallback: bool = False

    def announce(self) -> None:
        (warn if self.is_fallback else say)(f"Engine: {self.engine}. {self.reason}")


def choose_engine(name: str) -> Engine:
    """The engine of this name, if it can run. "auto" gives the one that most jobs take."""
    if name != "cmdstan" and embedded.is_installed():
        return embedded.Embedded()
    fault = cmdstan_home.why_unusable()
    if name == "cmdstan" and fault:
        raise InputError(fault + (" Or use --engine embedded." if embedded.is_installed() else ""))
    if name == "embedded" or fault:
        raise InputError(f"{embedded.NO_EMBEDDED_ENGINE} {fault or 'Use --engine cmdstan.'}")
    return CmdStan()


def by_settings(sampler: Sampler) -> Choice | None:
    """What `auto` takes for every problem; or None, if that depends on the problem."""
    if choose_engine("auto").name == "cmdstan":
        return Choice("cmdstan", "The embedded engine is not installed.")
    fault = cmdstan_home.why_unusable()
    has_threads = sampler.method == "nuts" and (sampler.threads_per_chain or 1) > 1
    if fault and cmdstan_home.find():
        return Choice("embedded", fault, is_fallback=has_threads)
    if fault:
        return Choice("embedded", "CmdStan is not installed.")
    if sampler.method == "laplace":
        return Choice("embedded", "It is the faster at the Laplace approximation.")
    if not has_threads:
        return Choice("embedded", "It needs no compiling, and CmdStan gains only with --threads-per-chain.")
    return None


def auto(problem: Problem, sampler: Sampler) -> Choice:
    if choice := by_settings(sampler):
        return choice
    if problem.heavy:
        return Choice("cmdstan", f"Its threads pay on {problem.name}.")
    return Choice("embedded", f"A gradient of {problem.name} costs too little for CmdStan's threads to pay.")


def with_engine(sampler: Sampler) -> Sampler:
    """For a job of many fits: names the engine, and says so once, if the settings alone decide it."""
    if sampler.method == "ep":
        return sampler
    choose_engine(sampler.engine)
    choice = by_settings(sampler) if sampler.engine == "auto" else None
    if choice is None:
        return sampler
    choice.announce()
    return replace(sampler, engine=choice.engine)


def engine_for(problem: Problem, sampler: Sampler) -> Engine:
    if sampler.engine != "auto":
        return choose_engine(sampler.engine)
    choice = auto(problem, sampler)
    choice.announce()
    return choose_engine(choice.engine)


def compile_ahead(fits: Sequence[tuple[Callable[[], Problem], Sampler]]) -> None:
    """Compiles side by side what these fits would compile in turn.

    A failure is left for its own fit to meet and report, so that the others go on.
    """
    if on_cluster():
        return
    problems = []
    for make, sampler in fits:
        if sampler.engine == "embedded" or sampler.method == "ep":
            continue
        with suppress(Exception):
            problem = make()
            if sampler.engine == "cmdstan" or auto(problem, sampler).engine == "cmdstan":
                problems.append(problem)
    with suppress(FitError):
        compile_all(problems)
