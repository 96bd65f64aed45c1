"""Reconstruct a k-space file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mri_kfcs
from mri_kfcs.cli._flags import add_output, add_reconstruction, reconstruction_settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="k-space file")
    add_output(parser, "OUT.h5", "result file")
    add_reconstruction(parser)


def run(arguments: Namespace) -> None:
    result = mri_kfcs.reconstruct(
        arguments.input,
        arguments.output,
        method=arguments.method,
        threads=arguments.threads,
        overwrite=arguments.overwrite,
        progress=True,
        **reconstruction_settings(arguments),
    )
    print(f"{arguments.output}: {summary(result)}")


def summary(result: "mri_kfcs.Result") -> str:
    import numpy as np

    from mri_kfcs._metrics import average

    metrics, seconds = result.metrics, result.metrics["seconds"]
    text = (
        f"{seconds.size} frame(s) by {result.attributes['method']}, "
        f"{1e3 * np.median(seconds):.0f} ms a frame"
    )
    if "nmse_db" in metrics:
        nmse, psnr, ssim = (average(name, metrics[name]) for name in ("nmse_db", "psnr_db", "ssim"))
        text += f", NMSE {nmse:.1f} dB, PSNR {psnr:.1f} dB, SSIM {ssim:.3f}"
    return text
