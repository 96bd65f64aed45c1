"""Write a result as NIfTI, DICOM, MRD, cfl, MATLAB, GIF, MP4 or PNG."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mri_kfcs
from mri_kfcs.cli._flags import add_output


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs export`."""
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result, or a folder of them")
    add_output(
        parser, "OUT", ".nii, .nii.gz, .mrd, .cfl, .mat, .gif, .mp4, .png, or a folder for DICOM"
    )
    parser.add_argument(
        "--format", help="nifti, dicom, mrd, cfl, mat, gif, mp4 or png (default: by the suffix)"
    )
    parser.add_argument("--slice", type=int, help="only this slice, counted from 0 (default: all)")
    parser.add_argument(
        "--uint16",
        action="store_true",
        help="MRD or DICOM as plain 16-bit magnitudes, not rescaled",
    )
    parser.add_argument(
        "--audio",
        type=Path,
        metavar="FILE",
        help="a recording for the MP4, or a folder (default: none)",
    )
    parser.add_argument(
        "--audio-offset-ms",
        type=float,
        default=0,
        metavar="MS",
        help="the time in the recording of the scan's first imaging readout (default: 0)",
    )
    parser.add_argument(
        "--slow-down",
        type=float,
        default=1,
        metavar="N",
        help="play a film N times as slowly (default: 1)",
    )
    parser.add_argument("--no-labels", action="store_true", help="draw no text on a film")


def run(arguments: Namespace) -> None:
    """Export the result, and print where it went."""
    mri_kfcs.export_result(
        arguments.result,
        arguments.output,
        format=arguments.format,
        slice=arguments.slice,
        overwrite=arguments.overwrite,
        uint16=arguments.uint16,
        audio=arguments.audio,
        audio_offset_ms=arguments.audio_offset_ms,
        slow_down=arguments.slow_down,
        no_labels=arguments.no_labels,
    )
    print(f"{arguments.output}: written")
