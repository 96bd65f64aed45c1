"""When the coil maps are fitted, and which fits are used."""

from collections.abc import Sequence
from dataclasses import dataclass

from mri_kfcs.calibration._fitting import fit_recent_frames
from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._normal_equations import frame_terms
from mri_kfcs.calibration._scanner import Scanner
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Frame


@dataclass
class Schedule:
    """Decides in which frames of a live series the coil maps are refitted.

    If `paced`, one frame makes the fit and the next makes full-size maps of it, so that neither
    frame is late.
    """

    paced: bool
    frames_with_maps: int = 0  # since the maps could first be found
    pending: MapFit | None = None  # the fit that the next frame makes into maps
    max_excess_residual: float = TUNING.max_excess_residual  # of a fit that is accepted
    frame_is_late: bool = True  # whether the last frame made both a fit and its maps

    def refit_if_due(self, scanner: Scanner, frames: Sequence[Frame]) -> Scanner:
        """Do one frame's part of the fitting, and return the scanner with any new maps.

        `frames` are the recent calibrated ones, oldest first.
        """
        previous = scanner.maps.fit
        pending, self.pending = self.pending, None
        self.frame_is_late = False
        self.frames_with_maps = self.frames_with_maps + 1 if scanner.maps.ready else 0
        if previous and pending:
            return scanner.with_maps(pending)
        if not self._fit_is_due():
            if previous and not previous.acs_only:  # this frame's part of the next fit is cached
                frame_terms(frames[-1], previous.echo_offset, TUNING.fit_side)
            return scanner
        fit, hurried = fit_recent_frames(frames, previous, self.paced and previous is not None)
        if fit is None or not self._accept(fit):
            return scanner
        if hurried and fit.determined:
            self.pending = fit
            return scanner
        self.frame_is_late = True
        return scanner.with_maps(fit)

    def _fit_is_due(self) -> bool:
        """Tell whether to fit now: in every early frame, and after those at intervals."""
        age = self.frames_with_maps
        return age <= TUNING.eager_frames or age % TUNING.refit_interval == 0

    def _accept(self, fit: MapFit) -> bool:
        """Tell whether a fit explains its frames well enough to be used, and adapt that limit.

        No one image explains frames whose contrast changes, as in a bolus or after an inversion.
        """
        if self.frames_with_maps and fit.excess_residual > self.max_excess_residual:
            is_eager = self.frames_with_maps <= TUNING.eager_frames
            frames_between_fits = 1 if is_eager else TUNING.refit_interval
            self.max_excess_residual *= TUNING.excess_residual_growth**frames_between_fits
            return False
        have_held = self.frames_with_maps >= TUNING.held_frames
        least = TUNING.steady_excess_residual if have_held else TUNING.max_excess_residual
        self.max_excess_residual = max(least, TUNING.excess_residual_rise * fit.excess_residual)
        return True
