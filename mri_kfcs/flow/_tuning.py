"""The constants of the velocity estimate: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlowTuning:
    """The constants of phase contrast. Variances are of the phase between the sets, in rad²."""

    rounds: int = 3  # of Gauss-Newton, each with the variances learned again
    steps: int = 10  # of conjugate gradients in each
    smoothing: float = 0.9  # pixels over which any flow is alike
    vessel_width: float = 2.5  # pixels over which a vessel's velocities rise together
    vessel_motion: float = 1.2  # pixels by which a vessel may have moved
    start_variance: float = 0.01  # everywhere, while nothing is known
    min_variance: float = 3e-4  # in still tissue, so that flow can still appear
    max_variance: float = 2.0
    profile_spread: float = 2.5  # a vessel's usual profile may come at so many times its size
    detail_weight: float = 0.4  # of the squared phase seen there, in the variance of other flow
    imaginary_spread: float = 0.2  # the loss of magnitude that goes with a radian
    change_weight: float = 2.0  # of the first set's squared change, in the image's variance
    image_floor: float = 1.0  # the least of that, in noise variances
    memory: float = 0.92  # the weight of a frame's phase falls by this with each frame between
    image_memory: float = 0.6  # and that of its image
    background_sizes: tuple[float, ...] = (1, 0.5, 0.5, 0.05, 0.05, 0.05)  # radians, of each term
    still_tissue_spreads: tuple[float, ...] = (0.5, 0.2, 0.1)  # radians off it, round by round
    start_blur: float = 0.04  # FOVs over which the first frame's phase is pooled
    start_rounds: int = 4  # of the first background's fit
    wrap_step: float = 1.3  # VENCs between neighbouring bright pixels, that show aliasing
    aliased_pixels: int = 6  # and how many earn a warning


TUNING = FlowTuning()
