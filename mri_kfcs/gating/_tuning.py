"""The constants of gating: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GatingTuning:
    side: int = 48  # pixels of the real-time images, which only give the signals
    breathing_hz: float = 0.6  # what is slower is breathing
    rates: tuple[float, float] = (35, 200)  # beats a minute
    breathing_order: int = 4  # of the polynomial in the depth of breath, that a pixel may follow
    marking_blur: float = 0.035  # of the field: a blurred beat looks alike at any depth of breath
    rates_tried: int = 5  # within that range, for marking the beats
    usual_peak: float = 0.2  # how far into its beat a mark is first taken to lie
    end_systole: float = 0.35  # and how far the ventricles are emptiest
    components: int = 4  # principal ones, that carry the beat
    least_beats: int = 3
    harmonics: int = 5  # of the heart rate, in the mean beat
    cyclic: float = 0.45  # share of the change that lies in regular beats which predict each other
    telling: int = 3  # by so many harmonics
    ridge: float = 0.02  # and held back by this, as a beat may lie at a depth of its own
    pulse: tuple[float, float] = (4e-4, 0.04)  # share of the energy; a repeated phrase moves more
    usual_pulse: float = 0.022  # past which only a heart that fills the field does
    stray_beat: float = 4.0  # times the usual disagreement with the mean beat, that rejects one
    depths: int = 9  # bins of the breathing, each with its own displacement
    rest: float = 0.1  # quantile of the breathing signal that is end-expiration
    depth_steps: int = 12  # of conjugate gradients, for the image of each
    flow_order: int = 9  # half cycles across the field, in the displacement
    flow_stiffness: float = 0.05
    flow_side: int = 96  # pixels, for which the blurs are given
    flow_blurs: tuple[float, ...] = (2, 2, 1.4, 1, 1, 0.7, 0.7, 0.7)  # one for each step
    flow_error: float = 0.6  # share of the energy of the change that a displacement gets wrong
    still: float = 0.05  # pixels; a bin that has moved less is not warped


GATING = GatingTuning()
