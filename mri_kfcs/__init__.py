"""Causal reconstruction of dynamic MRI by Kalman-filtered modified compressed sensing."""

from typing import TYPE_CHECKING

from mri_kfcs._errors import InputError, RunError
from mri_kfcs._lazy import exports
from mri_kfcs._version import __version__

if TYPE_CHECKING:
    from mri_kfcs._api import Reconstructor, reconstruct
    from mri_kfcs._compare import compare
    from mri_kfcs.batch._batch import run_batch
    from mri_kfcs.export._export import export_result
    from mri_kfcs.filters._method import Estimate
    from mri_kfcs.io._result import Result, load_result
    from mri_kfcs.simulation._simulate import simulate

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
__getattr__ = exports(
    __name__,
    {
        "Estimate": "filters._method",
        "Reconstructor": "_api",
        "Result": "io._result",
        "compare": "_compare",
        "export_result": "export._export",
        "load_result": "io._result",
        "reconstruct": "_api",
        "run_batch": "batch._batch",
        "simulate": "simulation._simulate",
    },
)
