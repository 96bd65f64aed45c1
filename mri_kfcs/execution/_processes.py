"""Workers on this machine, in a pool of loky's. Threads would share Python's lock.

Unlike the standard library's, loky's workers do not import the user's script again, so a script
needs no `__main__` guard. A worker ends with its parent, and one that dies costs no task.
"""

import gc
import logging
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, Self

import loky
from loky.backend import get_context

from mri_kfcs.core import RunError, log
from mri_kfcs.execution._executor import TICK_SECONDS, Submitted, Workers, progress_of
from mri_kfcs.execution._task import Outcome, Task, run_to_end

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_reports: Any = None  # in a worker, the queue that takes its progress to the parent

# loky renews a worker whose memory has grown, as it does after a large scan. That is no news.
warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")


class Processes(Workers):
    """A pool of `count` worker processes, which lasts until its `with` block ends.

    If it `may_fork`, it does so where that is safe, which spares each worker a second of loading.
    """

    def __init__(self, count: int, may_fork: bool = False) -> None:
        self.capacity = count + 1  # so that a worker never waits for its next task to be read
        self._count, self._may_fork = count, may_fork
        self._pool: Any = None
        self._reports: Any = None
        self._retried: set[Future[Outcome]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop()

    def start(self) -> None:
        """Start the workers, unless they are running. Raise OSError if that cannot be done."""
        if self._pool is not None:
            return
        on_main_thread = threading.current_thread() is threading.main_thread()
        forks = self._may_fork and sys.platform == "linux" and on_main_thread
        self._may_fork = False  # the first pool's threads may outlive it
        context = multiprocessing.get_context("fork") if forks else get_context("loky")
        try:
            self._reports = context.SimpleQueue()
            self._pool = loky.ProcessPoolExecutor(
                self._count,
                context=context,
                initializer=_prepare_worker,
                initargs=(os.getpid(), self._reports),
                env=_ONE_THREAD,
            )
            with _allowed_to_have_children():
                self._pool.submit(int)  # the first task starts all the workers
        except (OSError, RuntimeError) as error:
            self._stop()
            raise OSError(getattr(error, "strerror", None) or str(error)) from error

    def _submit(self, index: int, task: Task) -> Future[Outcome]:
        try:
            self.start()
            return self._pool.submit(_run_in_worker, index, task)
        except (OSError, BrokenExecutor) as error:
            failed: Future[Outcome] = Future()
            failed.set_exception(error)
            return failed

    def _look_after(self, taken: list[Submitted]) -> Iterator[float]:
        """Read the workers' progress. If one has died, run each lost task again by itself.

        A death breaks the whole pool. Only a task that also ends its worker when alone is to blame.
        """
        self._watch(taken)
        if not any(map(self._is_lost, taken)):
            return
        wait([each.future for each in taken], timeout=10)  # the broken pool fails them all
        lost = [each for each in taken if self._is_lost(each) or not each.future.done()]
        self._stop()
        for each in lost:
            each.future = self._submit(each.index, each.task)
            self._retried.add(each.future)
            while wait([each.future], TICK_SECONDS).not_done:
                self._watch(taken)
                yield progress_of(taken)
            if isinstance(each.future.exception(), BrokenExecutor):
                self._stop()

    def _is_lost(self, each: Submitted) -> bool:
        """Tell whether a task's pool broke under it, on its first try."""
        if each.future in self._retried or not each.future.done():
            return False
        return isinstance(each.future.exception(), BrokenExecutor)

    def _outcome(self, ended: Submitted) -> Outcome:
        """Return a finished task's outcome, with a RunError if the pool lost it."""
        self._retried.discard(ended.future)
        error = ended.future.exception()
        if error is None:
            return ended.future.result()
        if isinstance(error, BrokenExecutor):
            signals = re.findall(r"SIG\w+", str(error))
            how = f" ({signals[0]})" if signals else ""
            cause = f"a worker died twice{how}, perhaps for lack of memory"
        else:
            cause = f"no worker could take the job ({error})"
        remedy = "use fewer --threads or --workers, and resume the run"
        return Outcome(ended.index, error=RunError(f"{cause}; {remedy}"))

    def _watch(self, taken: list[Submitted]) -> None:
        """Take in the workers' reports of their progress, and make sure that a death is noticed."""
        if self._pool is None:
            return
        shares = {}
        while not self._reports.empty():
            index, share = self._reports.get()
            shares[index] = share
        for each in taken:
            each.share_done = shares.get(each.index, each.share_done)
        if any(worker.exitcode for worker in _workers_of(self._pool)):
            _end_workers(self._pool)

    def _stop(self) -> None:
        """End the workers at once, whatever they are doing."""
        pool, self._pool = self._pool, None
        if pool is not None:
            _end_workers(pool)
            pool.shutdown()


def _workers_of(pool: Any) -> list[Any]:
    """Return a pool's worker processes, to which loky gives no public access."""
    return list(pool._processes.values())


def _end_workers(pool: Any) -> None:
    """Kill a pool's workers, and close our own end of the pipe that they write their results to.

    If one dies half way through a result, loky would otherwise wait for the rest for ever.
    """
    for worker in _workers_of(pool):
        if worker.exitcode is None:
            with suppress(ProcessLookupError):
                os.kill(worker.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    pool._result_queue._writer.close()


@contextmanager
def _allowed_to_have_children() -> Iterator[None]:
    """Let a daemon process, such as a worker of Dask or of a user's own pool, start workers.

    Python forbids that lest they be orphaned, but ours end with their parent.
    """
    process = multiprocessing.current_process()
    is_daemon, process.daemon = process.daemon, False
    try:
        with warnings.catch_warnings(action="ignore"):  # of our other threads, which none uses
            yield
    finally:
        process.daemon = is_daemon


def _prepare_worker(parent: int, reports: Any) -> None:
    """Set a new worker up to report its progress, to ignore Ctrl-C, and to end with its parent."""
    global _reports
    _reports = reports
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    gc.freeze()  # what a fork inherits is the parent's to close, and slow to search for garbage
    log.filters.clear()
    log.setLevel(logging.INFO)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(TICK_SECONDS)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_in_worker(index: int, task: Task) -> Outcome:
    """Do a task, and report its progress to the parent a few times a second."""
    next_report = 0.0

    def report(share: float) -> None:
        nonlocal next_report
        if time.monotonic() > next_report:
            next_report = time.monotonic() + TICK_SECONDS
            _reports.put((index, float(share)))

    return run_to_end(index, task, report)
