"""Long work is a generator that yields how much is done, so that it can be watched and left."""

from collections.abc import Generator
from typing import TypeVar

Value = TypeVar("Value")


def within(
    work: Generator[float, None, Value], first: float, last: float
) -> Generator[float, None, Value]:
    """The same work, whose progress from 0 to 1 counts from `first` to `last`."""
    try:
        while True:
            yield first + (last - first) * next(work)
    except StopIteration as end:
        return end.value
