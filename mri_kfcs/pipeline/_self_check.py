"""How well the data fit each image, and one warning if they go on fitting badly."""

from dataclasses import dataclass, field

import numpy as np

from mri_kfcs.core import Array, Frame, log
from mri_kfcs.filters import TUNING, Measurement


def residual_of(measurement: Measurement, image: Array) -> float:
    """The root mean square residual, over what noise and the usual model error would leave."""
    samples = measurement.samples
    if not samples.size:
        return np.nan
    left = measurement.residual(image)
    allowed = samples.size + TUNING.model_error * float(np.vdot(samples, samples).real)
    return float(np.sqrt(float(np.vdot(left, left).real) / allowed))


def strength_of(measurement: Measurement) -> float:
    """The root mean square sample, over that of noise."""
    return float(np.linalg.norm(measurement.samples) / np.sqrt(max(measurement.samples.size, 1)))


def distrust(residual: float) -> float:
    """From 0 to 1, how far an image that does not fit its own frame gives way to the plain one."""
    return float(np.clip(np.nan_to_num(residual) - TUNING.poor, 0, 1))


@dataclass
class SelfCheck:
    maps_given: bool
    on_grid: bool = True
    poor: list[bool] = field(default_factory=list)
    waited: int = 0
    warned: bool = False

    def note(self, time: int, frame: Frame, misfit: float) -> None:
        if np.isnan(misfit):
            return
        self.on_grid = frame.mask is not None
        self.poor = [*self.poor, misfit > TUNING.poor][-TUNING.looked_at :]
        if sum(self.poor) > TUNING.looked_at / 2:
            self._warn_of_fit(f"by frame {time}, the data fit")

    def wait_for_maps(self) -> None:
        self.waited += 1
        if self.waited == TUNING.patience:
            self._warn_of_sampling()

    def finish(self, determined: bool) -> None:
        if not determined:
            self._warn_of_sampling()
        elif sum(self.poor) > len(self.poor) / 2:
            self._warn_of_fit("the data fit")

    def _warn_of_fit(self, opening: str) -> None:
        self._warn(
            f"{opening} far worse than noise and motion explain, so the images are doubtful. "
            "Likely causes: "
            f"{_likely_causes(self.maps_given, self.on_grid)}"
        )

    def _warn_of_sampling(self) -> None:
        self._warn(
            "the centre of k-space has too few neighbouring samples to find coil maps, so the "
            "images are aliased; pass --coil-maps, or include the ACS lines"
        )

    def _warn(self, message: str) -> None:
        if not self.warned:
            log.warning("%s", message)
        self.warned = True


def _likely_causes(maps_given: bool, on_grid: bool) -> str:
    causes = ["coil maps that are flipped, shifted or from another scan"] * maps_given
    causes += [
        "lines that are misplaced, reversed or out of phase"
        if on_grid
        else "a trajectory that is wrong, delayed or out of order"
    ]
    return "; ".join([*causes, "axes in another order (see `mri-kfcs info`); a damaged file"])
