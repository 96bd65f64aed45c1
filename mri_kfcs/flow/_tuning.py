"""The constants of the velocity estimate: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlowTuning:
    """Variances are of the phase between the sets, in square radians."""

    rounds: int = 2  # of Gauss-Newton, each with the variances learned again
    steps: int = 15  # of conjugate gradients in each
    smooth: float = 0.9  # pixels over which velocities are alike
    reach: float = 1.2  # and by which a vessel may have moved
    first: float = 0.01  # everywhere, while nothing is known
    floor: float = 3e-4  # in still tissue, so that flow can still appear
    now: float = 0.2  # weight of this frame's flow in its variance
    usual: float = 0.3  # of the mean square there
    steady: float = 4.0  # and of the squared mean, in which aliasing cancels
    most: float = 2.0
    memory: float = 0.96  # of that, from frame to frame
    amplitude: float = 0.03  # share of that variance by which the sets' magnitudes may differ
    common: float = 0.1  # and by which the first set's own image may be wrong there
    common_floor: float = 1.0  # the same everywhere, in noise variances
    background: tuple[float, ...] = (1, 0.5, 0.5, 0.05, 0.05, 0.05)  # radians, of each of its terms
    still: tuple[float, ...] = (0.5, 0.2, 0.1)  # radians off it that tissue may lie, round by round
    first_blur: float = 0.04  # fields of view over which the first frame's phase is pooled
    first_rounds: int = 4
    passes: int = 2  # offline
    wrap: float = 1.3  # VENCs between neighbouring bright pixels, that show aliasing
    aliased_pixels: int = 6  # and how many earn a warning


TUNING = FlowTuning()
