"""A child process that runs jobs, so that a crash costs only the job in hand.

Jobs and their outcomes pass as lines of JSON. The child ends as soon as its parent does.
"""

import json
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from mri_kfcs.core import InputError, RunError, log

# Loaded before a thread blocks on standard input, which on Windows would hang NumPy's import.
from mri_kfcs.pipeline import Options, Run
from mri_kfcs.report import summarise
from mri_kfcs.simulation import simulate

Outcome = dict[str, Any]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    def __init__(self) -> None:
        self._child: subprocess.Popen[str] | None = None

    def run(self, request: dict[str, Any]) -> Outcome:
        if self._child is None or self._child.poll() is not None:
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            search = os.pathsep.join(
                filter(None, sys.path)
            )  # the child must find this very package
            environment = os.environ | _ONE_THREAD | {"PYTHONPATH": search}
            self._child = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, text=True, env=environment
            )
        child = self._child
        assert child.stdin and child.stdout
        with suppress(OSError, ValueError):
            print(json.dumps(request), file=child.stdin, flush=True)
            outcome: Outcome = json.loads(child.stdout.readline())
            return outcome
        self.stop()
        how = (
            f"signal {-child.returncode}" if child.returncode < 0 else f"status {child.returncode}"
        )
        return failure(f"the worker died ({how}), perhaps for lack of memory; run again to resume")

    def stop(self) -> None:
        if child := self._child:
            child.kill()
            child.wait()
            with suppress(OSError):
                assert child.stdin
                child.stdin.close()


def failure(cause: str) -> Outcome:
    return {"status": "failed", "message": cause}


def run_job(request: dict[str, Any], workers: Any = None) -> Outcome:
    """In this process, or with its slices and windows given to `workers`."""
    log.addHandler(said := BufferingHandler(1_000_000))
    try:
        outcome = _run(request, workers)
        notes = [record.getMessage() for record in said.buffer[:5]]
        return outcome | {"message": "" if outcome["status"] == "skipped" else "; ".join(notes)}
    except (InputError, RunError) as error:
        return failure(str(error))
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")
    finally:
        log.removeHandler(said)


def _run(request: dict[str, Any], workers: Any) -> Outcome:
    source, result, outcome = request["input"], Path(request["result"]), {}
    simulated = result.with_name(f".{result.name}.kspace")
    try:
        if request["simulate"] is not None:
            outcome["achieved_acceleration"] = simulate(
                source, simulated, overwrite=True, **request["simulate"]
            )
            source = simulated
        options = Options.parse(request["method"], request["threads"], request["settings"])
        with Run(
            source, options, result, request["overwrite"], not request["overwrite"], workers
        ) as run:
            for _ in run:
                pass
            return {
                "status": "skipped" if run.was_finished else "done",
                **outcome,
                **summarise(run.finish()),
            }
    finally:
        simulated.unlink(missing_ok=True)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    answers, sys.stdout = sys.stdout, sys.stderr
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    log.setLevel(logging.INFO)
    log.addHandler(logging.NullHandler())
    while True:
        print(json.dumps(run_job(json.loads(requests.get()))), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
