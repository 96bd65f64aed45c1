"""Reconstruct a k-space file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mri_kfcs
from mri_kfcs.cli._flags import add_output, add_reconstruction, reconstruction_settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="k-space file")
    add_output(parser, "OUT.h5", "result file")
    parser.add_argument("--resume", action="store_true", help="carry on an interrupted run")
    add_reconstruction(parser)


def run(arguments: Namespace) -> None:
    from mri_kfcs.report import in_words

    result = mri_kfcs.reconstruct(
        arguments.input,
        arguments.output,
        method=arguments.method,
        threads=arguments.threads,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        progress=True,
        **reconstruction_settings(arguments),
    )
    print(f"{arguments.output}: {in_words(result)}")
