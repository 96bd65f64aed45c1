"""Make undersampled k-space from images or a phantom."""

from argparse import ArgumentParser, Namespace

import mri_kfcs
from mri_kfcs.cli._flags import add_output, add_settings, given_settings
from mri_kfcs.simulation import PHANTOMS, SimulationSettings


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs simulate`."""
    parser.add_argument(
        "source", metavar="SOURCE", help=f"an image series, or {' or '.join(PHANTOMS)}"
    )
    add_output(parser, "OUT.h5", "k-space file")
    add_settings(parser, "the simulated scan", SimulationSettings)


def run(arguments: Namespace) -> None:
    """Write the simulated scan, and print the acceleration that its mask achieved."""
    settings = given_settings(arguments, SimulationSettings)
    achieved = mri_kfcs.simulate(
        arguments.source, arguments.output, overwrite=arguments.overwrite, **settings
    )
    if achieved < 1:  # as in a long scan that is to be binned
        print(
            f"{arguments.output}: simulated k-space, with more samples than its images have pixels"
        )
    else:
        print(f"{arguments.output}: simulated k-space, acceleration {achieved:.2f}")
