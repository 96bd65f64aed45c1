"""The constants of calibration: one set for all data, stored with each result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationTuning:
    """The tuned constants of calibration.

    Unless a comment says otherwise, an energy is a pixel's squared magnitude over its mean in the
    FOV, and cycles are counted across the FOV.
    """

    # When the coil maps are fitted, and to which frames
    window: int = 16  # frames; older ones have next to no weight
    frame_decay: float = 0.8  # weight of a frame against the next, so that maps follow breathing
    eager_frames: int = 12  # at the start, in which fits follow closely as k-space fills
    refit_interval: int = 8  # frames between fits after that
    min_adjacent_share: float = 0.3  # of the core, with a measured neighbour, to determine maps
    new_signal_share: float = 0.05  # of the energy, in lines first measured, that revises the maps
    min_acs_lines: int = 8  # that suffice alone; their contrast may differ from the frames'
    restart_rise: float = 0.05  # rise in the relative residual at which a fit starts from nothing
    restart_decay: float = 0.5  # `frame_decay` in such a fit
    max_excess_residual: float = 0.12  # past which the frames show no one image; the fit is refused
    steady_excess_residual: float = 0.06  # the same, once maps have held or for a whole series
    held_frames: int = 4  # for which they must have held, as the first come from very few samples
    excess_residual_rise: float = 1.5  # or this many times that of the maps in use
    excess_residual_growth: float = 1.04  # of that limit in a frame: refusals just outlast a bolus
    steady_share: float = 0.25  # of a whole series whose contrast changes, that keep full weight
    steady_frames: int = 7  # neighbours that are judged together
    contrast_change: float = 5.0  # times the steady frames' error, that some others must have
    robust_rounds: int = 3  # of the search for those frames, at most

    # The fit (NLINV)
    fit_side: int = 48  # pixels a side of its image; coil sensitivities are smooth
    fine_fit_side: int = 144  # and of a last pass over a fixed pattern; finer detail says no more
    fine_fit_coverage: float = 0.6  # share of k-space ever measured, under which that pass is made
    free_rim: int = 4  # cycles left unfitted, since the maps mix in frequencies from just outside
    core_cycles: int = 8  # round the echo; they change most in time, and so weigh less
    newton_steps: int = 8  # of a fit from nothing
    cg_steps: int = 12  # conjugate-gradient steps in each
    hurried_newton_steps: int = 5  # of a fit that must take about one frame's time
    hurried_cg_steps: int = 6
    alpha_start: float = 0.1  # IRGNM's first regularisation, lest aliasing pass for sensitivity
    alpha_decay: float = 0.4  # its factor from each Newton step to the next
    alpha_min: float = 5e-4
    max_map_cycles: float = 7.0  # the highest spatial frequency in a map
    sobolev_cycles: float = 0.5  # k₀ in the penalty (1 + (k / k₀)²)ᵖ on a map's frequency k
    sobolev_power: float = 2.5  # p
    min_basis_extent: float = 1.1  # FOVs that the basis spans, so that maps may slope at the edge
    norm_penalty: float = 0.05  # pull of the maps towards unit norm; only map x image is measured
    norm_penalty_floor: float = 0.01  # energy at which that pull holds outside the body too
    initial_image_cycles: float = 6.0  # width of the Gaussian low-pass filter of the first image
    image_floor: float = 0.05  # prior energy of a pixel in the FOV
    margin_floor: float = 0.015  # and in the margins past it, where the body is unlikely
    margin_threshold: float = 0.3  # energy at which a pixel in the margins is believed
    margin_width: float = 0.3  # FOVs past each edge, from which the body may fold in
    phase_axis_bias: float = 0.15  # share by which columns must be sparser to be phase-encoded

    # From a fit to the maps
    coarse_side: int = 64  # points a side that suffice for what is smooth
    phase_side: int = 28  # and for the maps' common phase
    phase_floor: float = 1e-3  # weight of empty places in that phase
    max_map_change: float = (
        0.05  # share of the signal by which maps may differ and keep their phase
    )
    faint_energy: float = 0.01  # under which shading is held back, lest it brighten noise
    faint_noise: float = 3.0  # noise variances that are added to it
    fold_energy: float = 0.03  # past the edge of the FOV, that earns a second set of maps
    fold_noise: float = 5.0  # noise variances that are added to it

    # Each frame's global phase
    steady_drift_weight: float = 0.1  # of a steady drift, where the strongest frame weighs one
    no_drift_weight: float = 0.01  # of no drift at all, against that
    link_decay: float = 0.9  # of the weight of two frames' common samples, for each frame apart
    phase_jump: float = 0.1  # radians past which a step is taken for a jump, as at a change of sign
    drift_iterations: int = 8

    # Gradient delays of spokes (RING)
    shortest_readout: int = 16  # samples
    max_spoke_bend: float = 0.05  # samples by which a spoke may leave an evenly sampled line
    max_centre_miss: float = 4.0  # and by which it may miss the centre of k-space
    min_past_centre: int = 6  # samples on each side of the centre, which the crossings need
    crossing_half_width: int = 16  # samples kept on each side
    crossing_upsampling: int = 16  # interpolated points for each sample
    crossing_taps: int = 10  # samples on each side that give one such point
    max_crossing_cosine: float = 0.87  # above which two spokes cross too obliquely
    max_spokes: int = 16  # compared in a frame, for speed
    min_spokes: int = 8  # a frame with fewer is joined by earlier spokes
    delay_memory: float = 0.97  # weight of what earlier frames showed
    delay_search: float = 4.0  # samples searched at first, as the cost has one narrow valley
    delay_newton_steps: int = 6
    delay_prior_std: tuple[float, ...] = (2, 2, 1, 0.5, 0.5)  # of the delays and eddy phases

    # Gradient delays of curved readouts
    curve_counts: tuple[int, ...] = (4, 16)  # readouts for finding, then refining, the delays
    curve_radius: float = 2.0  # cycles; the kink is at the centre
    curve_spacing: float = 0.3  # cycles between the samples used, and closer at the start
    curve_samples: int = 320  # at most
    curve_body_std: float = 0.28  # of where the body lies, in FOVs
    curve_motion: float = 1e-3  # share of the power that is a readout's own
    curve_noise: float = 1e-4  # share of the power that is noise
    curve_min_gain: float = 0.1  # in the log of the error, that delays must bring
    curve_restart_change: float = 0.1  # samples by which they must change to revise the maps

    # The working grid
    grid_step: float = 1.25  # FOVs while the body's size is unknown, and the factor of a widening
    widest_grid: float = 2.0  # FOVs
    nearly_fits: float = 1.04  # a body of this many FOVs does no harm
    projection_tail: float = 1e-4  # share of a projection's energy that may lie outside the body
    projection_taper: int = 64  # samples on each side of a spoke's centre that make a projection
    projection_noise: float = 0.05  # quantile of the projections that is taken to be noise
    bright_edge: float = 0.3  # energy at the image's edge that shows a wider body

    # Noise and scale
    max_snr: float = 70.8  # 37 dB; cleaner data is taken as this clean, to condition the solves
    min_missing_share: float = 0.01  # of k-space, that this limit assumes unmeasured
    eigenvalue_spread: float = 0.7  # of noise, that is put down to chance, in √(coils / samples)
    weak_eigenvalue_bias: float = 0.85  # the shortfall of their weaker half, in the same unit
    samples_per_coil: int = 8  # needed to trust a covariance
    outer_share: float = 0.3  # of the samples, where there is least signal
    noise_rings: tuple[float, ...] = (0.5, 0.7, 0.85)  # a middle ring and the rim, as quantiles
    min_signal_fall: float = 1.5  # between the two rings, to tell signal from noise
    min_noise_share: float = 0.25  # of the rim's power
    segment_length: int = 16  # samples that are transformed together, for the covariance
    segment_radius: float = 0.4  # quantile of the radius past which they lie
    quiet_share: float = 0.35  # of their transforms' bins, the quietest
    loud_exponent: float = 0.7  # how far a coil combination that is louder elsewhere is disbelieved
    max_signal_share: float = 0.98  # of a covariance, that may be put down to signal
    signal_trials: int = 50  # shares that are tried, up to that


TUNING = CalibrationTuning()
