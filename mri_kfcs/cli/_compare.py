"""Run several methods on one input, and report on them; --method also takes files of images."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import mri_kfcs
from mri_kfcs.cli._flags import add_output, add_reconstruction, reconstruction_settings
from mri_kfcs.filters import USUAL_METHODS

RESUME = "run it again with --resume to carry on"


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mri-kfcs compare`."""
    parser.add_argument("input", type=Path, metavar="IN", help="k-space file")
    add_output(parser, "DIR", "folder for the results and the report")
    parser.add_argument(
        "--hold-out",
        type=float,
        metavar="FRACTION",
        help="rank the methods with no truth, by how well they predict this share of the readouts "
        "(default: none)",
    )
    parser.add_argument("--resume", action="store_true", help="keep what an earlier run finished")
    add_reconstruction(parser, several=" ".join(USUAL_METHODS))


def run(arguments: Namespace) -> None:
    """Compare the methods, and print how each did."""
    rows = mri_kfcs.compare(
        arguments.input,
        arguments.output,
        arguments.method or USUAL_METHODS,
        threads=arguments.threads,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        progress=True,
        hold_out=arguments.hold_out,
        **reconstruction_settings(arguments),
    )
    print_comparison(rows, arguments.output)


def print_comparison(rows: list[dict[str, Any]], folder: Path) -> None:
    """Print a line for each method, best first if they are ranked, and the report's path."""
    from mri_kfcs.report import describe_result, result_path

    for row in sorted(rows, key=lambda row: row.get("rank", len(rows))):
        if row.get("status") == "failed":
            print(f"{row['method']} could not run: {row['message']}")
            continue
        words = describe_result(mri_kfcs.load_result(result_path(folder, row["method"])))
        print(f"{row['rank']}. {words}" if "rank" in row else words)
    print(f"{folder / 'report.html'}: the report", flush=True)
