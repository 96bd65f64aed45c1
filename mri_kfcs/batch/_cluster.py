"""The slices and windows of one scan, spread over a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from mri_kfcs.core import RunError
from mri_kfcs.pipeline import outcome_of


class DaskWorkers:
    """Jobs carry their frames, so workers need no access to the files. Dask reruns a dead one's."""

    def __init__(self, client: Any) -> None:
        self._client, self.count = client, max(sum(client.nthreads().values()), 1)
        self._sent: set[Any] = set()

    def submit(self, job: Any, progress: Callable[[float], None]) -> Future[Any]:
        own: Future[Any] = Future()

        def relay(sent: Any) -> None:
            try:
                own.set_result(sent.result())
            except BaseException as error:
                own.set_exception(
                    RunError(f"{type(error).__name__} on the cluster; run again to resume")
                )
            self._sent.discard(sent)

        self._sent.add(sent := self._client.submit(outcome_of, job, pure=False))
        sent.add_done_callback(relay)
        return own

    def close(self) -> None:
        self._client.cancel(list(self._sent))
