"""Parse the command line, and turn errors into one message and an exit status."""

import argparse
import atexit
import gc
import logging
import sys
from collections.abc import Sequence
from typing import NoReturn

from tqdm import tqdm

from mri_kfcs.cli import (
    _batch,
    _compare,
    _demo,
    _export,
    _info,
    _reconstruct,
    _reproduce,
    _serve,
    _simulate,
    _view,
)
from mri_kfcs.core import InputError, MethodError, RunError, __version__

COMMANDS = {
    "demo": _demo,
    "simulate": _simulate,
    "info": _info,
    "reconstruct": _reconstruct,
    "view": _view,
    "compare": _compare,
    "export": _export,
    "batch": _batch,
    "serve": _serve,
    "reproduce": _reproduce,
}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError, in place of printing its usage and exiting."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _LogAboveProgressBar(logging.Handler):
    """A log handler that prints one line to stderr, without breaking a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            _print_user_traceback(record.exc_info[1])
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(f"mri-kfcs: {kind}{_one_line(record.getMessage())}", file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of `mri-kfcs`, with a subcommand for each module of `COMMANDS`."""
    # No abbreviations: a flag added later would change what they mean.
    parser = _Parser(
        prog="mri-kfcs",
        description="Reconstruct dynamic MRI from undersampled k-space, live or offline.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mri-kfcs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = module.__doc__
        module.add_arguments(
            commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command of `mri-kfcs` in this process.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after ``mri-kfcs``; by default those of the command line.

    Returns
    -------
    int
        The exit status: 0 when done, 1 if a run failed, and 2 for bad input or usage.

    Examples
    --------
    >>> from mri_kfcs.cli import main
    >>> main(["info", "missing.h5"])
    2
    """
    log = logging.getLogger("mri_kfcs")
    handler = _LogAboveProgressBar()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    command = None
    if argv is None:  # the process is ours
        _skip_needless_garbage_collections()
    try:
        arguments = build_parser().parse_args(argv)
        command = COMMANDS[arguments.command]
        return command.run(arguments) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except RunError as error:
        _print_user_traceback(error)
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; close other programs or crop the data", 1)
    except KeyboardInterrupt:
        how_to_resume = getattr(command, "RESUME", None)
        return _fail(f"interrupted; {how_to_resume}" if how_to_resume else "interrupted", 130)
    finally:
        log.removeHandler(handler)


def _skip_needless_garbage_collections() -> None:
    """Keep Python from searching all of its objects for garbage during the imports and at exit.

    That finds nothing, and would take 0.3 s and 0.4 s.
    """
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)


def _fail(message: str, status: int) -> int:
    """Print `message` as one line of error, and return the exit `status`."""
    print(f"mri-kfcs: error: {_one_line(message)}", file=sys.stderr)
    return status


def _print_user_traceback(error: BaseException | None) -> None:
    """Print the traceback of a user's own method, if that is what failed. Ours are never shown."""
    if isinstance(error, MethodError):
        for line in error.user_traceback.splitlines():
            tqdm.write(_one_line(line), file=sys.stderr)


def _one_line(text: str) -> str:
    """Escape unprintable characters: file names may hold line breaks and terminal escapes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
