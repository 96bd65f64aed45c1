"""Inspect truth, reconstruction and error, or k-space, in napari."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mri_kfcs.cli._flags import add_reading, given_settings
from mri_kfcs.io import ReadOptions


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="results or k-space")
    parser.add_argument(
        "--screenshot",
        type=Path,
        metavar="OUT.png",
        help="save the window and exit (default: keep it open)",
    )
    add_reading(parser)


def run(arguments: Namespace) -> None:
    from mri_kfcs.viewer import view

    view(
        arguments.files, arguments.screenshot, ReadOptions(**given_settings(arguments, ReadOptions))
    )
