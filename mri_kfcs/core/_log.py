"""The package's logger. The command line sends it to standard error."""

import logging

log = logging.getLogger("mri_kfcs")


class Doubt(str):
    """A note on how an input is read, which is said as a warning because it may be wrong."""


def say(note: str) -> None:
    log.log(logging.WARNING if isinstance(note, Doubt) else logging.INFO, "%s", note)
