"""The package's logger. The command line sends it to standard error."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

log = logging.getLogger("mri_kfcs")

Message = tuple[int, str]  # the level and the text of something logged
_MOST_REPEATS = 5


class Doubt(str):
    """A note on how an input is read, which is said as a warning because it may be wrong."""


def log_note(note: str) -> None:
    """Log a note on how an input is read: as a warning if it is a `Doubt`."""
    log.log(logging.WARNING if isinstance(note, Doubt) else logging.INFO, "%s", note)


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """Drop this thread's warnings that only repeat an earlier one, but for their numbers.

    Each series or window finds the same fault for itself. A fault of single frames is named a few
    times, and an empty frame always.
    """
    thread, counts = threading.get_ident(), Counter[str]()

    def is_news(record: logging.LogRecord) -> bool:
        """Count a warning, and tell whether the `record` is still to be logged."""
        text = re.sub(r"[0-9.-]+", "", record.getMessage())
        if record.thread != thread or record.levelno < logging.WARNING or "empty" in text:
            return True
        counts[text] += 1
        of_one_frame = text.startswith("frame") and "later" not in text
        return counts[text] <= (_MOST_REPEATS if of_one_frame else 1)

    log.filters.insert(0, is_news)  # before any filter that holds messages back
    try:
        yield
    finally:
        log.removeFilter(is_news)


@contextmanager
def held_back_messages() -> Iterator[list[Message]]:
    """Collect what this thread logs into a list, in place of showing it."""
    thread = threading.get_ident()
    messages: list[Message] = []

    def hold_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append((record.levelno, record.getMessage()))
        return record.thread != thread

    log.addFilter(hold_back)
    try:
        yield messages
    finally:
        log.removeFilter(hold_back)


def about_slices(notes: Sequence[Sequence[str]]) -> list[str]:
    """Merge the notes of each slice into one list, in which each note names its slices.

    Notes that differ only in their numbers are given once, in the words of the first.
    """
    alike: dict[str, tuple[str, list[int]]] = {}
    for slice_, own in enumerate(notes):
        for note in own:
            alike.setdefault(re.sub(r"[0-9.-]+", "", note), (note, []))[1].append(slice_)
    if len(notes) == 1:
        return [note for note, _ in alike.values()]
    merged = []
    for note, (first, *others) in alike.values():
        likewise = f" (and likewise {', '.join(map(str, others))})" if others else ""
        merged.append(type(note)(f"slice {first}{likewise}: {note}"))
    return merged
