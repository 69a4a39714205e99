"""Time a job, and watch the memory of all its processes."""

import multiprocessing
import time
import warnings
from contextlib import suppress

import psutil

from spatialzoo.base.progress import quietly
from spatialzoo.evaluate.scores import score


def measured(job, data):
    """The job's own figures, its wall time from a cold start, and its peak memory in all."""
    context = multiprocessing.get_context("spawn")
    reader, writer = context.Pipe(duplex=False)
    process, started, peak = context.Process(target=_run, args=(job, data, writer)), time.perf_counter(), 0
    process.start()
    writer.close()
    while not reader.poll(0.25):
        with suppress(psutil.Error):
            root = psutil.Process(process.pid)
            peak = max(peak, sum(x.memory_info().rss for x in [root, *root.children(recursive=True)]))
    seconds = time.perf_counter() - started
    try:
        figures = reader.recv()
    except EOFError:
        figures = {"failed": True}
    process.join(5)
    process.kill()
    return {"wall_seconds": seconds, "peak_gb": peak / 1e9, **figures}


def _run(job, data, writer):
    warnings.simplefilter("ignore")  # Each job reports its fits' diagnostics among its figures.
    with quietly():
        writer.send({name: x.item() if hasattr(x, "item") else x for name, x in job(data).items()})


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def fit_figures(fit):
    found = fit.diagnostics
    figures = {"fit_seconds": fit.seconds, "status": found.status, "table_error": found.table_error}
    if fit.approximate:
        return figures | {"pareto_k": found.pareto_k}
    return figures | {
        "max_rhat": found.max_rhat,
        "min_ess_bulk": found.min_ess_bulk,
        "divergences": found.divergences,
        "ess_per_second": found.min_ess_bulk / fit.seconds,
        "leapfrogs": float(fit.idata["sample_stats"]["n_steps"].mean()),
    }


def scored(predictor, test):
    predictions, seconds = timed(predictor.scored, test)
    return {"predict_seconds": seconds, **score(predictions)}


def command(*arguments):
    """Run the command line in this process."""
    from spatialzoo.cli.main import app

    status = app([*map(str, arguments), "--quiet"], standalone_mode=False)
    if status:
        raise RuntimeError(f"spatialzoo exited with {status}")
