"""Make a phantom, undersample it, reconstruct it and show the result."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mri_kfcs
from mri_kfcs.cli._compare import print_comparison
from mri_kfcs.simulation import PHANTOMS


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs demo`."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="default: mri-kfcs-demo, numbered if it exists",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo in DIR")
    parser.add_argument(
        "--phantom", choices=PHANTOMS, default=PHANTOMS[0], help="default: %(default)s"
    )
    parser.add_argument("--no-view", action="store_true", help="do not open the viewer")
    parser.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="M",
        help="compare these methods side by side, as `compare` does (default: only kf-modcs)",
    )


def run(arguments: Namespace) -> None:
    """Simulate and reconstruct a phantom, and open the viewer if it can open."""
    from mri_kfcs.filters import find_method
    from mri_kfcs.io import check_output
    from mri_kfcs.report import result_path
    from mri_kfcs.viewer import view, why_no_window

    folder = arguments.output or _unused_folder()
    kspace = folder / "kspace.h5"
    if arguments.method:
        results = [
            result_path(folder, find_method(m).name) for m in dict.fromkeys(arguments.method)
        ]
        picture = folder / "report.html"
    else:
        results, picture = [folder / "result.h5"], folder / "result.png"
    for path in (*results, kspace, picture):
        check_output(path, arguments.overwrite)
    achieved = mri_kfcs.simulate(arguments.phantom, kspace, overwrite=True, coils=4, acceleration=8)
    print(f"{kspace}: {arguments.phantom} phantom, simulated, 4 coils, acceleration {achieved:.1f}")
    if arguments.method:
        rows = mri_kfcs.compare(kspace, folder, arguments.method, overwrite=True, progress=True)
        print_comparison(rows, folder)
    else:
        _reconstruct_by_default(kspace, results[0], picture)
    if arguments.no_view:
        return
    if reason := why_no_window():
        print(f"The viewer is not opened, so look at {picture}: {reason}")
    else:
        view([path for path in results if path.exists()])


def _reconstruct_by_default(kspace: Path, result_path: Path, picture: Path) -> None:
    """Save the default's result and a picture of it, and print its error beside the plain ones'."""
    from mri_kfcs.report import describe_result, save_picture

    for method in ("zero-filled", "view-sharing"):
        print(f"for comparison: {describe_result(mri_kfcs.reconstruct(kspace, method=method))}")
    result = mri_kfcs.reconstruct(
        kspace, result_path, overwrite=True, progress=True, uncertainty=True
    )
    print(f"{result_path}: {describe_result(result)}")
    save_picture(result_path, picture)
    print(f"{picture}: truth, reconstruction and error", flush=True)


def _unused_folder() -> Path:
    """Return the first of mri-kfcs-demo, mri-kfcs-demo-2, ... that does not exist."""
    folder = Path("mri-kfcs-demo")
    number = 1
    while folder.exists():
        number += 1
        folder = Path(f"mri-kfcs-demo-{number}")
    return folder
