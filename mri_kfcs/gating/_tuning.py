"""The constants of gating: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GatingTuning:
    side: int = 48  # pixels of the real-time images, which only give the signals
    breathing_hz: float = 0.6  # what is slower is breathing
    rates: tuple[float, float] = (35, 200)  # beats a minute
    components: int = 4  # principal ones, that carry the beat
    least_beats: int = 3
    cyclic: float = 0.62  # share of the fast change that the mean beat must explain
    least_pulse: float = 4e-4  # and of the images' energy
    regular: float = 0.6  # share of the beats found that must be of the usual length
    stray_beat: float = 4.0  # times the usual disagreement with the mean beat, that rejects one
    depths: int = 6  # bins of the breathing, each with its own displacement
    rest: float = 0.1  # quantile of the breathing signal that is end-expiration
    depth_steps: int = 12  # of conjugate gradients, for the image of each
    flow_order: int = 9  # half cycles across the field, in the displacement
    flow_stiffness: float = 0.05
    flow_side: int = 96  # pixels, for which the blurs are given
    flow_blurs: tuple[float, ...] = (2, 2, 1.4, 1, 1, 0.7, 0.7, 0.7)  # one for each step
    still: float = 0.05  # pixels; a bin that has moved less is not warped


GATING = GatingTuning()
