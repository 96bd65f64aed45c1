"""Dynamic MRI, live or offline, by a method derived from Kalman-filtered compressed sensing."""

from typing import TYPE_CHECKING

from mri_kfcs.core import InputError, RunError, __version__, door

if TYPE_CHECKING:
    from mri_kfcs.batch import run_batch
    from mri_kfcs.export import export_result
    from mri_kfcs.filters import Estimate
    from mri_kfcs.pipeline import Reconstructor, reconstruct
    from mri_kfcs.report import compare
    from mri_kfcs.results import Result, load_result
    from mri_kfcs.simulation import simulate
else:
    __getattr__, __dir__ = door(__name__)

__all__ = [
    "Estimate",
    "InputError",
    "Reconstructor",
    "Result",
    "RunError",
    "__version__",
    "compare",
    "export_result",
    "load_result",
    "reconstruct",
    "run_batch",
    "simulate",
]
