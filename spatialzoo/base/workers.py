"""Run independent tasks on this machine's cores, or on a Dask cluster.

A task is a function and its arguments. It reads no shared file, has its own seed and uses one
BLAS thread, so its result does not depend on where it runs.
"""

import gc
import importlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

from spatialzoo.base.errors import FitError, InputError
from spatialzoo.base.progress import progress_bar, quietly, say

Result = TypeVar("Result")

_client: ContextVar[Any] = ContextVar("dask_client", default=None)
_alone: ContextVar[bool] = ContextVar("alone", default=False)
_controller: list[ThreadpoolController] = []


@contextmanager
def alone() -> Iterator[None]:
    """For a task that makes tasks of its own: they run within it, in turn and in silence."""
    token = _alone.set(True)
    try:
        with quietly():
            yield
    finally:
        _alone.reset(token)


def core_count() -> int:
    import loky

    if _alone.get():
        return 1
    return max(1, int(os.environ.get("SPATIALZOO_CORES") or loky.cpu_count()))


def on_cluster() -> bool:
    return _client.get() is not None


@contextmanager
def using(scheduler: Any) -> Iterator[None]:
    """Send the tasks of this block to Dask: a `Client`, or a scheduler's address."""
    with ExitStack() as stack:
        if isinstance(scheduler, str):
            scheduler = stack.enter_context(_connect(scheduler))
        if scheduler is not None:
            stack.callback(_client.reset, _client.set(scheduler))
        yield


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    description: str = "",
    *,
    light: bool = False,
    share_done: Callable[[], float] | None = None,
) -> list[Result]:
    """`[function(*task) for task in tasks]`, in parallel.

    `light` work is not worth starting local processes for. `share_done` reports progress from
    inside long tasks.
    """
    with progress_bar("" if light else description) as show:
        if on_cluster():
            return _on_dask(function, tasks, show)
        if not light and core_count() > 1 and len(tasks) > 1:
            return _on_processes(function, tasks, show, share_done)
        results = []
        for task in tasks:
            results.append(single_threaded(function, *task))
            show(len(results) / len(tasks))
        return results


def run_jobs(jobs: Sequence[Callable[[], Result]], at_once: bool = False) -> list[Result]:
    """Run jobs that make tasks of their own: all at once on a cluster, and here in turn.

    `at_once` is for jobs that each do their work `in_a_worker`.
    """
    if not on_cluster() and not (at_once and core_count() > 1):
        return [job() for job in jobs]
    say(f"Running {len(jobs)} jobs {'on the cluster' if on_cluster() else 'side by side'} ...")
    pool = ThreadPoolExecutor(8 if on_cluster() else core_count())
    try:
        with quietly():
            futures = [pool.submit(copy_context().run, job) for job in jobs]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_a_worker(work: Callable[[], Result]) -> Result:
    """Do `work` as one task, with any tasks of its own within it."""
    if on_cluster() or core_count() == 1:
        ((result, error),) = run_tasks(_run_alone, [(work,)])
    else:
        ((result, error),) = _on_processes(_run_alone, [(work,)], lambda share: None, None)
    if error:
        raise error
    return cast(Result, result)


def _run_alone(work: Callable[[], Result]) -> tuple[Result | None, Exception | None]:
    """An error is handed back, since raising it would end the workers of the other jobs."""
    try:
        with alone():
            return work(), None
    except Exception as error:
        return None, error


def single_threaded(function: Callable[..., Result], *arguments: Any) -> Result:
    """With one BLAS thread, so that the number of cores does not change the rounding."""
    if not _controller:
        import scipy.linalg  # noqa: F401  (loads the BLAS that is to be limited)

        _controller.append(ThreadpoolController())
    with _controller[0].limit(limits=1):
        return function(*arguments)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end this worker if the parent is killed."""
    import psutil

    def watch() -> None:
        with suppress(psutil.Error):  # Windows keeps reporting a dead parent's id, so ask the parent.
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        for child in psutil.Process().children(recursive=True):
            child.kill()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _pool() -> Any:
    import loky

    return loky.get_reusable_executor(
        core_count(),
        timeout=120,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
        # threadpoolctl cannot limit macOS's Accelerate, which reads the second setting as it loads.
        # The third stops loky from restarting workers that hold a large model.
        env={"OMP_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**40)},
    )


@contextmanager
def started_early(module: str) -> Iterator[None]:
    """For a whole command: its workers import `module` while it reads its input, and end with it."""
    if on_cluster() or core_count() == 1:
        yield
        return
    pool = _pool()
    for _ in range(core_count()):
        pool.submit(import_quickly, module)
    try:
        yield
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def import_quickly(module: str) -> None:
    """For a command's own processes. The collector would keep searching the libraries' objects, in vain."""
    if module in sys.modules:
        return
    gc.disable()
    try:
        importlib.import_module(module)
        gc.freeze()
    finally:
        gc.enable()


def _on_processes(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    show: Callable[[float], None],
    share_done: Callable[[], float] | None,
) -> list[Result]:
    import loky

    pool = _pool()
    futures = [pool.submit(single_threaded, function, *task) for task in tasks]
    try:
        pending = set(futures)
        while pending:
            done, pending = wait(pending, timeout=0.3, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
            show(share_done() if share_done and pending else 1 - len(pending) / len(tasks))
        return [future.result() for future in futures]
    except BaseException as error:
        pool.shutdown(wait=True, kill_workers=True)
        if isinstance(error, loky.BrokenProcessPool):
            raise FitError("A worker process died, perhaps for lack of memory.") from error
        raise


def _on_dask(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], show: Callable[[float], None]
) -> list[Result]:
    from functools import partial

    from distributed import as_completed

    client = _client.get()
    # Arguments travel inside the task: scattered data would be lost with its worker.
    futures = [client.submit(partial(single_threaded, function, *task), pure=False) for task in tasks]
    try:
        for count, _ in enumerate(as_completed(futures, loop=client.loop), start=1):
            show(count / len(tasks))
        return list(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install spatialzoo's 'dask' extra.") from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}.") from error
