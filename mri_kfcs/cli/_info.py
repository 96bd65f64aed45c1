"""Show what a file holds and how it will be read."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mri_kfcs.cli._flags import add_reading, given_settings
from mri_kfcs.io import ReadOptions


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="k-space file or result")
    add_reading(parser)


def run(arguments: Namespace) -> None:
    from mri_kfcs.pipeline import describe

    rows = describe(arguments.file, ReadOptions(**given_settings(arguments, ReadOptions)))
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print(f"{label:{width}}  {text}")
