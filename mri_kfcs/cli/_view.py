"""Inspect truth, reconstruction and error, or k-space, in napari."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mri_kfcs.cli._flags import add_read_options, given_settings
from mri_kfcs.io import ReadOptions


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs view`."""
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="results, k-space or images"
    )
    parser.add_argument(
        "--screenshot",
        type=Path,
        metavar="OUT.png",
        help="save the window and exit (default: keep it open)",
    )
    add_read_options(parser)


def run(arguments: Namespace) -> None:
    """Open the files in napari, or save a screenshot of them."""
    from mri_kfcs.viewer import view

    read_options = ReadOptions(**given_settings(arguments, ReadOptions))
    view(arguments.files, arguments.screenshot, read_options)
