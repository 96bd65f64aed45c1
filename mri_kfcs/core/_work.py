"""Long work is a generator that yields how much is done, so that it can be watched and left."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

Value = TypeVar("Value")
Work: TypeAlias = Generator[float, None, Value]  # yields its progress from 0 to 1, returns a value


def scale_progress(work: Work[Value], first: float, last: float) -> Work[Value]:
    """Do `work` as part of a larger job, in which it takes the progress from `first` to `last`."""
    try:
        while True:
            yield first + (last - first) * next(work)
    except StopIteration as end:
        return end.value


def run_work(work: Work[Value]) -> Value:
    """Do `work` to its end, with no report of its progress."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
