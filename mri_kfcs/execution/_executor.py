"""The interface of an executor, and the one loop that feeds tasks to workers of any kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from itertools import islice

from mri_kfcs.core import scale_progress
from mri_kfcs.execution._task import Outcome, Task, with_threads

TICK_SECONDS = 0.1


class Executor(ABC):
    """Something that runs tasks."""

    @abstractmethod
    def run(self, tasks: Iterable[Task], in_order: bool = True) -> Iterator[Outcome | float]:
        """Yield each task's outcome, `in_order` or as it comes.

        In between, yield how much of the unfinished tasks is done, in the units of their sizes.
        """


class InProcess(Executor):
    """Runs tasks one by one in this process, each with all `threads`. Errors are not caught."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def run(self, tasks: Iterable[Task], in_order: bool = True) -> Iterator[Outcome | float]:
        for index, task in enumerate(tasks):
            work = with_threads(task.run(), self._threads)
            value = yield from scale_progress(work, 0, task.size)
            yield Outcome(index, value)


@dataclass(eq=False)
class Submitted:
    """A task that has been given to a worker."""

    index: int
    task: Task
    future: Future[Outcome]
    share_done: float = 0.0


class Workers(Executor):
    """Runs tasks side by side, with at most `capacity` of them taken and not yet handed on."""

    capacity: int

    def run(self, tasks: Iterable[Task], in_order: bool = True) -> Iterator[Outcome | float]:
        """Yield outcomes and progress, with at most `capacity` tasks submitted at a time."""
        waiting = enumerate(tasks)
        taken: list[Submitted] = []
        while True:
            for index, task in islice(waiting, self.capacity - len(taken)):
                taken.append(Submitted(index, task, self._submit(index, task)))
            if not taken:
                return
            awaited = taken[:1] if in_order else taken
            wait([each.future for each in awaited], TICK_SECONDS, FIRST_COMPLETED)
            ended = [each for each in awaited if each.future.done()]
            yield from self._look_after(taken)
            for each in ended:
                taken.remove(each)
                yield self._outcome(each)
            yield progress_of(taken)

    @abstractmethod
    def _submit(self, index: int, task: Task) -> Future[Outcome]:
        """Give a task to the workers."""

    @abstractmethod
    def _look_after(self, taken: list[Submitted]) -> Iterator[float]:
        """Update the tasks' progress and deal with lost workers, yielding progress meanwhile."""

    @abstractmethod
    def _outcome(self, ended: Submitted) -> Outcome:
        """Return the outcome of a task whose future is done, with a RunError if it was lost."""


def progress_of(taken: Iterable[Submitted]) -> float:
    """Sum how much of these tasks is done, in the units of their sizes."""
    return float(sum(each.task.size * each.share_done for each in taken))
