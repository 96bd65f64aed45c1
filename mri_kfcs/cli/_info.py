"""Show what a file holds and how it will be read."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="k-space file or result")


def run(arguments: Namespace) -> None:
    from mri_kfcs._describe import describe

    rows = describe(arguments.file)
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print(f"{label:{width}}  {text}")
