"""How well the data fit each image, and one warning if they go on fitting badly."""

from dataclasses import dataclass, field

import numpy as np

from mri_kfcs.core import Array, Frame, log
from mri_kfcs.filters import TUNING, FullMeasurement
from mri_kfcs.pipeline._zero_filling_check import FilledFrame, is_behind_zero_filling


def signal_level(measurement: FullMeasurement) -> float:
    """Return the RMS of the samples, which are already in units of the noise level."""
    return float(np.linalg.norm(measurement.samples) / np.sqrt(max(measurement.samples.size, 1)))


def fallback_share(residual: float) -> float:
    """Return how far, from 0 to 1, an image with this residual gives way to view sharing."""
    return float(np.clip(np.nan_to_num(residual) - TUNING.poor_misfit, 0, 1))


@dataclass
class FitCheck:
    """Watches the frames of a series, and warns once if their images are doubtful."""

    maps_given: bool
    method_may_fail: bool  # even on good data, as it has nothing to fall back on
    predicts_live: bool = False  # whether a frame that earlier ones cannot predict counts as poor
    comparison_period: int = 1  # frames from one comparison with zero filling to the next
    cartesian: bool = True
    poor: list[bool] = field(default_factory=list)  # whether each of the last frames fitted badly
    behind: list[bool] = field(default_factory=list)  # whether each lost to zero filling
    previous: FilledFrame | None = None
    frames_without_maps: int = 0
    warned: bool = False

    def note(self, index: int, frame: Frame, misfit: float) -> None:
        """Take note of a frame's misfit, and warn if most of the last frames fitted badly."""
        if np.isnan(misfit):
            return
        self.cartesian = frame.mask is not None
        self.poor = [*self.poor, misfit > TUNING.poor_misfit][-TUNING.misfit_frames :]
        if sum(self.poor) > TUNING.misfit_frames / 2:
            self._warn_of_fit(f"by frame {index}, the data fit")

    def compare_with_zero_filling(
        self, index: int, measurement: FullMeasurement, image: Array
    ) -> None:
        """Judge a frame's image, and warn if most of the last ones were behind zero filling."""
        current = FilledFrame.of(measurement, image)
        previous = None if measurement.maps_revised else self.previous
        self.previous = current
        if index % self.comparison_period or self.warned:
            return
        is_behind = is_behind_zero_filling(measurement, current, previous)
        self.behind = [*self.behind, is_behind][-TUNING.misfit_frames :]
        if sum(self.behind) > TUNING.misfit_frames / 2:
            self._warn_of_zero_filling(f"by frame {index}, the images")

    def wait_for_maps(self) -> None:
        """Count a frame after which the coil maps are still unknown, and warn after too many."""
        self.frames_without_maps += 1
        if self.frames_without_maps == TUNING.max_frames_without_maps:
            self._warn_of_sampling()

    def finish(self, maps_found: bool) -> None:
        """Give any warning that a series was too short to earn while it ran."""
        if not maps_found:
            self._warn_of_sampling()
        elif sum(self.poor) > len(self.poor) / 2:
            self._warn_of_fit("the data fit")
        elif sum(self.behind) > len(self.behind) / 2 or self.behind[-3:] == [True] * 3:
            self._warn_of_zero_filling("the images")

    def _warn_of_zero_filling(self, opening: str) -> None:
        """Warn that the method does harm."""
        self._warn_once(
            f"{opening} seem further from the truth than zero filling is, so the method or its "
            "settings do not suit this scan; rank others with `mri-kfcs compare --hold-out 0.1`"
        )

    def _warn_of_fit(self, opening: str) -> None:
        """Warn that the data do not fit, with the causes that this kind of scan may have."""
        causes = ["a method that does not suit this scan"] if self.method_may_fail else []
        if self.predicts_live:
            causes.append("motion or a change of contrast too fast to follow live (try --offline)")
        if self.maps_given:
            causes.append("coil maps that are flipped, shifted or from another scan")
        if self.cartesian:
            causes.append("lines that are misplaced, reversed or out of phase")
        else:
            causes.append("a trajectory that is wrong, delayed or out of order")
        causes += ["axes in another order (see `mri-kfcs info`)", "a damaged file"]
        self._warn_once(
            f"{opening} far worse than noise and motion explain, so the images are doubtful. "
            f"Likely causes: {'; '.join(causes)}"
        )

    def _warn_of_sampling(self) -> None:
        """Warn that the sampling pattern cannot give coil maps."""
        self._warn_once(
            "the centre of k-space has too few neighbouring samples to find coil maps, so the "
            "images are aliased; pass --coil-maps, or include the ACS lines"
        )

    def _warn_once(self, message: str) -> None:
        """Log a warning, unless this series has had one."""
        if not self.warned:
            log.warning("%s", message)
        self.warned = True
