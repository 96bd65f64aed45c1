"""The constants of screening: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScreeningTuning:
    """Ratios are of powers. Radii are in cycles across the field of view."""

    # Predicting each readout from the others
    radius: float = 4.5  # the centre of k-space, where readouts overlap
    spacing: float = 0.6  # samples closer than this add nothing
    most_readouts: int = 40
    most_samples: int = 480  # since the cost is their cube
    body: float = 0.3  # standard deviation of where the body lies, in fields of view
    box: float = 0.9  # of the field, that holds a body which was meant to fit it
    fall: float = 1.3  # power of the radius by which the amplitude falls
    slack: float = 0.01  # share of a sample that motion, delays and noise leave unpredictable
    fits: float = 0.5  # most disagreement of a reading that may be right
    margin: float = 1.08  # times the disagreement of the best, at which a reading is ruled out
    boxed_margin: float = 1.4  # the same where that rests on the body's place, a weaker guide
    # Outliers
    no_echo: float = 0.01  # peak of a readout over the others', below which it may be noise
    flat: float = 12.0  # and over its own median, below which it is
    odd_repeat: float = 10.0  # between two readouts of one line, that averages never show
    dead: float = 0.5  # first sample over those after it, that shows a receiver still settling
    settled: float = 0.04  # error of its gain at which it has settled
    most_dead: int = 12
    spike: float = 150.0  # over both its neighbours and its ring; this needs no image
    spike_centre: float = 0.05  # cycles a pixel, inside which k-space is rightly peaked
    burst_reach: int = 5  # cells a side, within which other frames vouch for a bright sample
    typical: float = 0.9  # quantile of a ring
    residual: float = 30.0  # a residual over that of its ring, which marks an outlier
    residual_edge: float = 3.0  # and at which the samples beside it belong to it
    residual_share: float = 0.15  # of the sample's own power; a bright sample may be missed by less
    over_signal: float = 2.0  # and of its ring's; less may be off-resonance or motion
    leak: float = 0.1  # of the worst residual; smaller ones are judged again once it is gone
    most_outliers: float = 0.25  # share of a frame; with more, it is the model that is wrong
    # Interference
    tone: float = 12.0  # a frequency over those beside it, in most readouts
    tone_readouts: int = 6  # the faintest, which suffice to look for one
    tone_steady: float = 0.5  # its power in the faintest samples over that in the others
    tone_coherent: float = 0.8  # share of it that follows a phase across the readouts
    tone_alike: float = 0.7  # of its usual power, that three readouts in four have
    tone_interval: int = 7  # frames between searches, while there is none
    most_tones: int = 3


TUNING = ScreeningTuning()
