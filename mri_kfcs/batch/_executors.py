"""Where jobs run. Both ways yield (index, outcome) as the jobs end."""

import queue
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from mri_kfcs.batch._cluster import DaskWorkers
from mri_kfcs.batch._worker import Outcome, Worker, failure, run_job
from mri_kfcs.core import InputError, RunError, log
from mri_kfcs.filters import TUNING
from mri_kfcs.io import open_scan
from mri_kfcs.pipeline import Options

Request = dict[str, Any]
_on_this_thread = threading.local()


def run_locally(requests: Sequence[Request], count: int) -> Iterator[tuple[int, Outcome]]:
    waiting, stopping = enumerate(requests), threading.Event()
    ended: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()

    def feed(worker: Worker) -> None:
        for index, request in waiting:
            if stopping.is_set():
                return
            try:
                ended.put((index, worker.run(request)))
            except OSError as error:
                ended.put((index, failure(f"no worker could be started ({error.strerror})")))

    workers = [Worker() for _ in range(count)]
    for worker in workers:
        threading.Thread(target=feed, args=(worker,), daemon=True).start()
    try:
        for _ in requests:
            yield ended.get()
    finally:
        stopping.set()
        for worker in workers:
            worker.stop()


def run_on_dask(requests: Sequence[Request], address: str) -> Iterator[tuple[int, Outcome]]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra; "
            "in the project's folder run `pip install '.[cluster]'`"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
            "or check the address"
        ) from None
    with client:
        if not client.nthreads():
            log.info("the scheduler has no workers yet; waiting for them")
        few = len(requests) < sum(
            client.nthreads().values()
        )  # then whole scans would leave some idle
        large = [i for i, request in enumerate(requests) if few and _has_pieces(request)]
        futures = {
            client.submit(_in_child, request, pure=False): i
            for i, request in enumerate(requests)
            if i not in large
        }
        for index in large:
            yield index, run_job(requests[index], DaskWorkers(client))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield (
                    futures[future],
                    failure("every Dask worker that took this job died; run again to resume"),
                )
            except Exception as error:
                if client.status != "running":
                    raise RunError(
                        f"the scheduler at {address} went away; run again to resume"
                    ) from None
                yield futures[future], failure(f"{type(error).__name__} on the cluster: {error}")


def _has_pieces(request: Request) -> bool:
    with suppress(InputError):
        options = Options.parse(request["method"], 1, request["settings"])
        if request["simulate"] is None:
            with open_scan(request["input"], options.reading) as scan:
                return scan.info.slices > 1 or (
                    options.smooths and scan.info.frames > TUNING.longest_window
                )
    return False


def _in_child(request: Request) -> Outcome:
    """Dask retries the task of a dead worker, so a job that crashed one would crash them all."""
    if not hasattr(_on_this_thread, "worker"):
        _on_this_thread.worker = Worker()
    worker: Worker = _on_this_thread.worker
    return worker.run(request)
