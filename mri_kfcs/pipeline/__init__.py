"""From a scan to its result: options, one slice's pipeline, a series, a run, and resume."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.pipeline._api import Reconstructor, reconstruct
    from mri_kfcs.pipeline._describe import describe, sampling
    from mri_kfcs.pipeline._options import Options, settings_by_method
    from mri_kfcs.pipeline._pipeline import Pipeline
    from mri_kfcs.pipeline._run import Run
    from mri_kfcs.pipeline._workers import outcome_of
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
