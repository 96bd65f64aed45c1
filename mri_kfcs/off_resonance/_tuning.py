"""The constants of the field estimate: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldTuning:
    shortest: float = 1e-3  # seconds; a shorter readout does not blur
    usual_echo_time: float = 1e-3  # seconds, where none is given; the fit finds the rest
    fine: float = 1.1  # pixels, over which the image is smoothed for its phase
    coarse: float = 0.06  # fields of view, past which that phase may be the coils'
    faint: float = 0.15  # share of the body's brightness under which the phase is not believed
    first: int = 4  # images before the first fit
    interval: int = 6  # between fits while the field is corrected
    idle_interval: int = 24  # and while it is not; this doubles after each refusal
    sharpening: float = 0.07  # share of the quadrature energy that a correction must explain
    least_gain: float = 0.2  # share of the phase that must be precession, or it is taken for none
    lag: float = 0.5  # share of a change in the field that an image then shows
    order: int = 7  # of the smooth terms, in half cycles across the field
    shim: float = 60.0  # Hz: prior spread of each smooth term
    doubt: float = 0.04  # share of the quadrature energy that a term of that size must explain
    worse_fit: float = 0.007  # rise in the residual at which a field is refused outright
    worse_fit_blind: float = 0.002  # with no echo time, which would vouch for the field's size
    harm: float = 0.995  # total variation with a field, over that without, at which it is refused
    by_fit: float = 0.05  # added to that ratio where the field fits no better than its opposite
    wrong_sign: float = 1.02  # total variation with a given map, over that with its opposite
    trial_steps: int = 8
    offline_images: int = 8  # of a window, that the fit uses


TUNING = FieldTuning()
