"""Show what a file holds and how it will be read."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mri_kfcs.cli._flags import add_read_options, given_settings
from mri_kfcs.core import naming_file
from mri_kfcs.io import ReadOptions


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs info`."""
    parser.add_argument("file", type=Path, metavar="FILE", help="k-space file or result")
    add_read_options(parser)


def run(arguments: Namespace) -> None:
    """Print the file's description, in two aligned columns."""
    from mri_kfcs.io import detect
    from mri_kfcs.pipeline import describe

    options = ReadOptions(**given_settings(arguments, ReadOptions))
    with naming_file(arguments.file):
        holds_images = detect(arguments.file) == "mrd-images"
    rows = (
        _describe_images(arguments.file, options)
        if holds_images
        else describe(arguments.file, options)
    )
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print(f"{label:{width}}  {text}")


def _describe_images(path: Path, options: ReadOptions) -> list[tuple[str, str]]:
    """List the sizes of an MRD file of images, such as `export` writes."""
    from mri_kfcs.io import open_images

    with open_images(path, options.variable, options.axes) as series:
        slices, frames, ny, nx = map(series.images.size, ("slice", "frame", "ky", "kx"))
    return [
        ("format", "MRD images, with no readouts; `view` shows them"),
        ("series", f"{slices} slice(s), {frames} frame(s)"),
        ("image", f"{ny} x {nx}"),
    ]
