"""The constants of calibration: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationTuning:
    """Energies are shares of the mean over the field of view, unless they say otherwise."""

    # When the maps are fitted, and from which frames
    window: int = 16  # frames; older ones have next to no weight
    decay: float = 0.8  # weight of a frame against the next, so that maps follow the breathing
    eager: int = 12  # frames in which fits follow closely, as k-space fills
    interval: int = 8  # and frames between fits after that
    adjacent: float = 0.3  # share of the core with a measured neighbour, to tell maps from aliasing
    filling: float = 0.05  # share of the signal, in lines first measured, that maps had to guess at
    whole_block: int = 8  # ACS lines that suffice alone; their contrast may differ from the frames'
    surprise: float = 0.05  # rise in the unexplained share at which a fit begins from nothing
    surprised_decay: float = 0.5  # and in which the frames before that count for less
    discord: float = 0.12  # unexplained share past which the frames show no one image
    discord_rise: float = 1.5  # or this many times that of the maps in use
    discord_easing: float = 1.25  # growth of that limit with each refusal, so that none lasts
    # The fit (NLINV)
    side: int = 48  # pixels of its image; coil sensitivities are smooth
    finest: int = 144  # and of a last pass over a fixed pattern; finer detail says no more
    gaps: float = 0.6  # share of k-space ever measured, under which that pass is made
    rim: int = 4  # cycles left free, since the maps mix in frequencies from just outside
    core: int = 8  # cycles round the echo, which change most in time and so weigh less
    rounds: int = 8  # Gauss-Newton steps from nothing
    steps: int = 12  # conjugate-gradient steps in each
    series_rounds: int = 9  # for a fit once and for all
    hurried_rounds: int = 5  # the same within about one frame's time
    hurried_steps: int = 6
    stiffest: float = 0.1  # first penalty on roughness, lest aliasing be taken for sensitivity
    easing: float = 0.4  # its fall in each round
    supplest: float = 5e-4  # and its floor
    fastest: float = 7.0  # cycles across the field of view in a map
    rough_from: float = 0.5  # cycles past which the penalty grows
    rough_power: float = 2.5  # as this power of their square
    least_extent: float = 1.1  # fields of view that the basis spans, so that maps slope at the edge
    hold: float = 0.05  # pull of the maps towards unit size, as only the product is measured
    hold_floor: float = 0.01  # energy at which that holds outside the body too
    guess_blur: float = 6.0  # cycles in the first image
    image_floor: float = 0.05  # prior energy of a pixel in the field of view
    margin_floor: float = 0.015  # and past it, where the body is unlikely
    margin_found: float = 0.3  # energy at which a pixel past it is believed
    fold_reach: float = 0.3  # fields of view past each edge from which the body may fold in
    readout_bias: float = 0.15  # share by which columns must be sparser to be the phase direction
    # From a fit to the maps
    smooth_side: int = 64  # points a side that suffice for what is smooth
    phase_side: int = 28  # and for the maps' common phase
    phase_floor: float = 1e-3  # weight of empty places in it
    alike: float = 0.05  # share of the signal by which maps may differ and keep their phase
    faint: float = 0.01  # energy under which shading is held back, lest it brighten noise
    faint_noise: float = 3.0  # and as many noise variances more
    folded: float = 0.03  # energy past the edge that earns a second set of maps
    folded_noise: float = 5.0  # and as many noise variances more
    # Each frame's overall phase
    steadiness: float = 0.1  # weight of a steady drift, where the strongest frame weighs one
    rate_pull: float = 0.01  # and of no drift at all, against that
    link_decay: float = 0.9  # fall in the weight of two frames' common samples with each between
    jump: float = 0.1  # radians past which a step is taken for a jump, as at a change of sign
    drift_rounds: int = 8
    # Gradient delays
    shortest_spoke: int = 16  # samples
    straight: float = 0.05  # samples by which a spoke may leave an even line
    through_centre: float = 4.0  # and miss the centre of k-space
    past_centre: int = 6  # samples on each side of it, which the crossings need
    crossing_half: int = 16  # samples kept on each side
    crossing_fine: int = 16  # interpolated points between two
    crossing_taps: int = 10  # samples on each side that give one
    parallel: float = 0.87  # cosine above which two spokes cross too obliquely
    most_spokes: int = 16  # compared in a frame, for speed
    enough_spokes: int = 8  # a frame with fewer is joined by earlier ones
    delay_memory: float = 0.97  # weight of what earlier frames showed
    delay_reach: float = 4.0  # samples searched at first, as the cost has one narrow valley
    delay_rounds: int = 6
    usual_delays: tuple[float, ...] = (2, 2, 1, 0.5, 0.5)  # prior spread of the delays and phases
    curve_counts: tuple[int, ...] = (4, 16)  # curved readouts for finding, then refining delays
    curve_radius: float = 2.0  # cycles; the kink is at the centre
    curve_spacing: float = 0.3  # cycles between the samples used, and closer at the start
    curve_samples: int = 320
    curve_body: float = 0.28  # standard deviation of where the body lies, in fields of view
    curve_motion: float = 1e-3  # share of the power that is a readout's own
    curve_ringing: float = 0.03  # variance of the first sample's gain
    curve_settling: float = 3.0  # samples in which it falls by e
    curve_noise: tuple[float, ...] = (1e-4, 1e-5, 1e-6, 1e-3)  # shares; the first finds the valley
    curve_gain: float = 0.1  # in the log of the error, that delays must bring
    curve_revised: float = 0.1  # samples by which they must change for the filter to start anew
    # The working grid
    unseen_grid: float = 1.25  # fields of view, where the body's size is not yet known; and a step
    widest_grid: float = 2.0
    nearly_fits: float = 1.04  # a body this much wider does no harm
    grid_margin: float = 1.1
    left_out: float = 1e-4  # share of a projection's energy that may lie outside
    projection_taper: int = 64  # samples of a spoke that make it
    projection_quiet: float = 0.05  # share of it that is taken to be noise
    bright_rim: float = 0.3  # energy at the image's edge that shows a wider body
    rim_after: int = 3  # frames, before aliasing has cleared from there
    # Noise and scale
    best_snr: float = 70.8  # 37 dB; cleaner data is taken as this clean, to condition the solves
    least_missing: float = 0.01  # share of k-space that this limit assumes unmeasured
    chance: float = 0.7  # spread of noise eigenvalues that is put down to chance, in √(coils/n)
    weak_bias: float = 0.85  # and the shortfall of their weaker half
    per_coil: int = 8  # samples needed for each coil, to trust a covariance
    outer_share: float = 0.3  # of the samples, where there is least signal
    noise_rings: tuple[float, ...] = (0.5, 0.7, 0.85)  # a middle ring and the rim, as quantiles
    least_fall: float = 1.5  # of the signal between the two, to tell it from noise
    least_noise: float = 0.25  # share of the rim's power
    stretch: int = 8  # pixels along the readout that are pooled
    quiet_share: float = 0.1  # of them, taken to lie beside the body
    run: int = 16  # samples transformed together for the covariance
    run_radius: float = 0.4  # quantile of the radius past which they lie
    run_share: float = 0.35  # of their places, the quietest
    loud_power: float = 0.7  # how far a combination that is louder elsewhere is disbelieved
    most_signal: float = 0.98  # share of a covariance that may be put down to signal
    signal_trials: int = 50


TUNING = CalibrationTuning()
