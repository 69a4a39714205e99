"""Whether the threads that a user asked for have any work."""

import re

from spatialzoo.engines import embedded
from spatialzoo.engines.protocol import Problem, Sampler

_NO_SUM = "the program has no reduce_sum"
_ONE_TERM = "the likelihood is a single term, which threads cannot share"
_TOO_LIGHT = "a gradient costs too little for the embedded engine to split it"
_SLICED_ARRAY = re.compile(r"\breduce_sum(?:_static)?\(\s*\w+,\s*(\w+)")


def idle_threads_note(engine: str, problem: Problem, sampler: Sampler) -> str | None:
    """A note for the fit, if threads were asked for and every gradient ran on one."""
    threads = sampler.threads_per_chain or 1
    if threads == 1:
        return None
    reason = _why_serial(engine, problem, sampler.method, threads)
    if reason is None:
        return None
    return f"--threads-per-chain {threads} had no effect: {reason}."


def _why_serial(engine: str, problem: Problem, method: str, threads: int) -> str | None:
    code = re.sub(r"//.*", "", problem.source)
    sliced = _SLICED_ARRAY.findall(code)
    if not sliced:
        return _NO_SUM
    if all(_declared_size(name, code, problem) == 1 for name in sliced):
        return _ONE_TERM
    if engine == "cmdstan":
        return "CmdStan's Laplace approximation runs on one thread" if method == "laplace" else None
    split, fallbacks = embedded.threaded_sums(problem, threads)
    if split:
        return None
    if all("below the dispatch cost" in fallback for fallback in fallbacks):
        return _TOO_LIGHT
    return f"the embedded engine cannot split the likelihood ({'; '.join(fallbacks)})"


def _declared_size(name: str, code: str, problem: Problem) -> int | None:
    """The size of an array, where it is declared by one item of the data."""
    declaration = re.search(rf"\barray\[(\w+)\] \w+ {name}\b", code)
    return problem.data.get(declaration[1]) if declaration else None
