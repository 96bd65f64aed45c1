"""Run jobs side by side in other processes. Their results come back in order.

Threads would share Python's lock. A worker ends with its parent, and one that dies costs no job.
"""

import gc
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import IO, Any, Protocol

from mri_kfcs.core import RunError, log
from mri_kfcs.kernels import use_threads
from mri_kfcs.pipeline._jobs import Done, Job

Outcome = tuple[Done | Exception, list[tuple[int, str]]]  # with what was said meanwhile
_TRIES = 2
_REPORT_SECONDS = 0.1


class Workers(Protocol):
    count: int

    def submit(self, job: Job, progress: Callable[[float], None]) -> "Future[Outcome]": ...

    def close(self) -> None: ...


def outcome_of(job: Job, progress: Callable[[float], None] = lambda _: None) -> Outcome:
    said, thread = [], threading.get_ident()

    def hold_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            said.append((record.levelno, record.getMessage()))
        return record.thread != thread

    log.filters.insert(0, hold_back)
    result: Done | Exception
    try:
        with use_threads(1):
            work = job.run()
            while True:
                progress(next(work))
    except StopIteration as end:
        result = end.value
    except Exception as error:
        result = error
    log.removeFilter(hold_back)
    return result, said


class Processes:
    def __init__(self, count: int) -> None:
        self.count, self._closed = count, False
        self._children: list[Child] = []
        for _ in range(count):  # before any thread of ours, since forking copies only one
            self._children.append(Child(may_fork=True))
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for place in range(count):
            threading.Thread(target=self._feed, args=(place,), daemon=True).start()

    def submit(self, job: Job, progress: Callable[[float], None]) -> "Future[Outcome]":
        future: Future[Outcome] = Future()
        self._jobs.put((job, progress, future))
        return future

    def _feed(self, place: int) -> None:
        while item := self._jobs.get():
            job, progress, future = item
            for _ in range(_TRIES):
                with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                    future.set_result(self._children[place].run(job, progress))
                    break
                if self._closed:
                    return
                self._children[place].stop()
                self._children[place] = Child(may_fork=False)
            else:
                future.set_exception(
                    RunError(
                        "a worker died twice, perhaps for lack of memory; try --threads 1 with "
                        "--resume"
                    )
                )

    def close(self) -> None:
        self._closed = True
        for child in self._children:
            self._jobs.put(None)
            child.stop()


class Child:
    """Forking saves loading everything again, and is safe on Linux outside a window's thread."""

    def __init__(self, may_fork: bool) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._to: IO[bytes]
        self._from: IO[bytes]
        if (
            may_fork
            and sys.platform == "linux"
            and threading.current_thread() is threading.main_thread()
        ):
            (asked, ask), (told, tell) = os.pipe(), os.pipe()
            with warnings.catch_warnings(action="ignore"):  # of other threads, which it never uses
                self.pid = os.fork()
            if not self.pid:
                try:
                    for low, high in (
                        (3, min(asked, tell)),
                        (min(asked, tell) + 1, max(asked, tell)),
                        (max(asked, tell) + 1, 4096),
                    ):
                        os.closerange(low, high)  # the output's lock among them
                    gc.freeze()  # so that no object of the parent's closes them again
                    _serve(os.fdopen(asked, "rb"), os.fdopen(tell, "wb"))
                finally:
                    os._exit(1)
            os.close(asked), os.close(tell)  # type: ignore[func-returns-value]
            self._to, self._from = os.fdopen(ask, "wb"), os.fdopen(told, "rb")
            return
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        self._process = process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=environment
        )
        assert process.stdin and process.stdout
        self.pid, self._to, self._from = process.pid, process.stdin, process.stdout

    def run(self, job: Job, progress: Callable[[float], None]) -> Outcome:
        pickle.dump(job, self._to, pickle.HIGHEST_PROTOCOL)
        self._to.flush()
        while isinstance(answer := pickle.load(self._from), float):
            progress(answer)
        return answer

    def stop(self) -> None:
        with suppress(OSError):
            if self._process:
                self._process.kill()
                self._process.wait()
            elif pid := self.pid:
                self.pid = 0
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        for pipe in (self._to, self._from):
            with suppress(OSError, ValueError):
                pipe.close()


def _serve(asked: IO[bytes], told: IO[bytes]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    due = 0.0

    def tell(value: Any) -> None:
        pickle.dump(value, told, pickle.HIGHEST_PROTOCOL)
        told.flush()  # which fails, and so ends this process, once the parent has gone

    def progress(share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _REPORT_SECONDS
            tell(float(share))

    with suppress(EOFError, OSError):
        while True:
            tell(outcome_of(pickle.load(asked), progress))


def results(jobs: Iterator[Job], workers: Workers) -> Iterator[tuple[Job, Done] | float]:
    """Each job with its result, and in between how many frames' worth more is done."""
    running: list[tuple[Job, Future[Outcome], list[float]]] = []
    while True:
        while len(running) <= workers.count and (job := next(jobs, None)):
            share = [0.0]
            running.append(
                (job, workers.submit(job.packed(), partial(share.__setitem__, 0)), share)
            )
        if not running:
            return
        try:
            done, said = running[0][1].result(_REPORT_SECONDS)
        except TimeoutError:
            yield sum(
                job.frames * (1 if future.done() else share[0]) for job, future, share in running
            )
            continue
        for level, text in said:
            log.log(level, "%s", text)
        if isinstance(done, Exception):
            raise done
        yield running.pop(0)[0], done


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _serve(sys.stdin.buffer, answers)
