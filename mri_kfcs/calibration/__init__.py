"""The model of the scanner, and fitting it to the frames seen so far."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.calibration._calibration import Calibration
    from mri_kfcs.calibration._scaling import Receiver
    from mri_kfcs.calibration._scanner import Scanner
    from mri_kfcs.calibration._settings import CalibrationSettings
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
