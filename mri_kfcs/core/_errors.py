"""The errors that a user is meant to read."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """A file, array or option that cannot be used. The message gives the cause and the remedy.

    Attributes
    ----------
    file : str or None
        The file that is at fault, if one is.

    Examples
    --------
    >>> import mri_kfcs
    >>> try:
    ...     mri_kfcs.simulate("heart", coils=0)
    ... except mri_kfcs.InputError as error:
    ...     print(error)
    coils is 0; it must be from 1 to 256
    """

    file: str | None = None

    def __str__(self) -> str:
        return f"{self.file}: {super().__str__()}" if self.file else super().__str__()


class RunError(RuntimeError):
    """A run that began with good input and could not finish, as on a full disk.

    If your own method raised an error, that is this one's ``__cause__``.

    Examples
    --------
    >>> import mri_kfcs
    >>> class Broken(mri_kfcs.Method):
    ...     def step(self, measurement):
    ...         return 1 / 0
    >>> try:
    ...     mri_kfcs.reconstruct(mri_kfcs.simulate("heart", size=32, frames=2), method=Broken)
    ... except mri_kfcs.RunError as error:
    ...     print(repr(error.__cause__))
    ZeroDivisionError('division by zero')
    """


class MethodError(RunError):
    """The failure of a user's own method, with the `user_traceback` of any error that it raised."""

    user_traceback = ""

    @classmethod
    def caused_by(cls, error: Exception, who: str, file: str | None) -> "MethodError":
        """Make the error that says `who` raised `error`, and on which line of the user's code.

        Code that was sent to a worker has lost the name of its `file`, and gets it back here.
        """
        report = traceback.TracebackException.from_exception(error)
        while len(report.stack) > 1 and _is_ours(report.stack[0].filename):
            del report.stack[0]
        for index, call in enumerate(report.stack):
            if file and call.filename == "<dynamic-code>":
                report.stack[index] = traceback.FrameSummary(file, call.lineno, call.name)
        line = f"{Path(report.stack[0].filename).name}:{report.stack[0].lineno}"
        failure = cls(f"{who} raised {type(error).__name__}: {error} ({line})")
        failure.user_traceback = "".join(report.format())
        return failure

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the traceback as a note, as pickling drops the error that caused this one."""
        return type(self), self.args, vars(self) | {"__notes__": [self.user_traceback]}


def _is_ours(filename: str) -> bool:
    """Tell whether a line of a traceback is this package's, or of the context manager round it."""
    return Path(filename).is_relative_to(Path(__file__).parents[1]) or "contextlib" in filename


@contextmanager
def naming_file(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Put `path` before the message of an InputError from the block, unless it names a file."""
    try:
        yield
    except InputError as error:
        if error.file is None and path is not None:
            error.file = os.fspath(path)
        raise


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn whatever another library raises on a broken file into an InputError.

    Its own message is left out, since it may quote a header that names the patient.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{what} is damaged or cut short ({type(error).__name__}); copy or export it again"
        ) from None
