"""How well the data fit each image, and one warning if they go on fitting badly."""

from dataclasses import dataclass, field

import numpy as np

from mri_kfcs.core import Array, Frame, log
from mri_kfcs.filters import Measurement

_POOR = 2.0
_MODEL_ERROR = 0.003  # share of the signal that even good coil maps leave
_LOOKED_AT = 10  # frames; a cut or a change of contrast spoils fewer than half as many
_PATIENCE = 16  # frames that the centre of k-space may take to fill


def residual_misfit(measurement: Measurement, image: Array) -> float:
    """The root mean square residual, over what noise and the usual model error would leave."""
    samples = measurement.samples
    if not samples.size:
        return np.nan
    left = samples - measurement.encoding.forward(image)
    allowed = samples.size + _MODEL_ERROR * float(np.vdot(samples, samples).real)
    return float(np.sqrt(float(np.vdot(left, left).real) / allowed))


@dataclass
class SelfCheck:
    maps_given: bool
    on_grid: bool = True
    poor: list[bool] = field(default_factory=list)
    waited: int = 0
    warned: bool = False

    def distrust(self, time: int, frame: Frame, residual: float, misfit: float) -> float:
        """From 0 to 1, how far the image should give way to the plain one.

        A large `residual` counts at once. A frame that was only hard to predict may be motion.
        """
        if frame.is_empty:
            return 0
        self.on_grid, self.poor = frame.mask is not None, [*self.poor, misfit > _POOR][-_LOOKED_AT:]
        if lasting := sum(self.poor) > _LOOKED_AT / 2:
            self._warn_of_fit(f"by frame {time}, the data fit")
        return float(np.clip((misfit if lasting else residual) - _POOR, 0, 1))

    def wait_for_maps(self) -> None:
        self.waited += 1
        if self.waited == _PATIENCE:
            self._warn_of_sampling()

    def finish(self, determined: bool) -> None:
        if not determined:
            self._warn_of_sampling()
        elif sum(self.poor) > len(self.poor) / 2:
            self._warn_of_fit("the data fit")

    def _warn_of_fit(self, opening: str) -> None:
        self._warn(
            f"{opening} far worse than noise and motion explain, so the images are doubtful and "
            "fall back towards view sharing. Likely causes: "
            f"{_likely_causes(self.maps_given, self.on_grid)}"
        )

    def _warn_of_sampling(self) -> None:
        self._warn(
            "the centre of k-space has too few neighbouring samples to find coil maps, so the "
            "images are aliased; pass --coil-maps, or include the calibration lines"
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
