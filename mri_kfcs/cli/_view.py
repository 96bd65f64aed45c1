"""Inspect truth, reconstruction and error in napari."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="results")
    parser.add_argument(
        "--screenshot", type=Path, metavar="OUT.png", help="save the window and exit"
    )


def run(arguments: Namespace) -> None:
    from mri_kfcs.viewer import view

    view(arguments.files, arguments.screenshot)
