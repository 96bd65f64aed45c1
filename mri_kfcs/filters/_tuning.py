"""The default method's constants: one set for all data, stored with each result."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    """Variances are in units of the noise variance. `scripts/benchmark ablation` varies these."""

    # The update
    shifts: int = 2  # wavelet bases, which hide each other's blocks
    first_steps: int = 2  # conjugate-gradient steps before modified-CS
    second_steps: int = 3  # and after it
    extra_steps: int = 4  # times as many again, since a half-solved frame is learned as motion
    worthwhile: float = 0.06  # fall in the cost, a pixel, that earns such a step
    cs_steps: int = 1
    cs_weight: float = 0.5
    cs_gain: float = 0.55  # over the share of k-space seen: so short a solve finds only that much
    cs_least_seen: float = 0.17  # share below which that gain would feed aliasing
    prior_weight: float = 0.13  # of the spatial prior, over a coefficient's local energy
    thin: int = 24  # rows under which that falls, as a slab's few partitions are not sparse
    prior_floor: float = 0.15  # added to that energy, so that nothing is forbidden
    phase_cycles: float = 4.0  # across the field of view, in the image's smooth phase
    phase_side: int = 72  # pixels that suffice to find it
    # What is learned of the motion
    support_threshold: float = 0.5
    motion_floor: float = 0.05  # lets still tissue drift
    motion_gain: float = 3.0  # on the energy of a change, when a quarter of k-space is seen
    motion_power: float = 0.4  # of the share seen: the less, the more a mean understates a change
    motion_least_seen: float = 0.08
    coarse_gain: float = 0.3  # times that in the coarsest band, where no spatial prior damps it
    motion_now: float = 0.7  # weight of this frame's change in its own second update
    motion_rate: float = 0.5  # and in what is carried forward
    drift: float = 0.003  # growth of the k-space variance in a frame, at rest
    drift_by_motion: float = 0.005  # and as a share of the motion's spectrum; more feeds aliasing
    # The prediction, by optical flow
    flow_side: int = 96  # pixels; flow is smooth
    flow_window: int = 9
    flow_rounds: int = 2
    flow_doubt: float = 0.12  # share of the innovation that chance alone would explain
    flow_ridge: float = 0.1  # times the innovation's energy, against noise passing for flow
    faintest_frame: float = 0.02  # share of the image's detail; a fainter frame is no judge
    jump_match: float = 0.7  # correlation that shows a shift of the whole image
    jump_gain: float = 0.2  # and by how much it must beat no shift
    turn_match: float = 0.6  # the same for a change of its overall phase
    turn_noise: float = 10.0
    # Starts
    start_rounds: int = 6  # reweightings
    start_steps: int = 8
    hurried_rounds: int = 2  # the same from pooled frames, which are easier and must keep pace
    hurried_steps: int = 3
    start_doubt: float = 0.1  # on the first spatial prior: a zero-filled image hides real edges
    start_motion: float = 0.008  # share of the first image's energy that is expected to move
    start_unseen: float = 8.0  # and times that energy in the first k-space variance
    start_spectrum: float = 1.25  # which falls as this power of the squared frequency
    cut: float = 0.6  # share of a frame's detail, missed by the prediction, that shows a new scene
    cut_over_usual: float = 6.0
    usual_rate: float = 0.4  # weight of a frame in what is usually missed
    astray: float = 1.2  # times view sharing's innovation, past which the filter has lost its way
    # The second set of coil maps, where the body folds
    fold_spread: float = 4.0  # most variance of a pixel, in times its expected energy
    fold_prior: float = 0.1  # pull towards nothing, over that energy
    fold_first_motion: float = 0.002  # share of it that is expected to move
    fold_motion_gain: float = 0.7
    fold_drift: float = 0.15
    # Offline, and with a lag
    window_pixels: int = 3_200_000  # in all the frames of a window, which bounds the memory
    shortest_window: int = 16  # frames
    longest_window: int = 64
    cine_frames: int = 50  # a series this short may be one beat, so it is kept whole
    cine_pixels: int = 8_400_000  # within this bound
    overlap: int = 8  # frames over which one window fades into the next
    run_in: int = 12  # frames pooled for the start of a pass, and for a plain image
    pass_effort: float = 0.5  # of the filter's passes, which only start the solve
    pass_worthwhile: float = 0.15
    pass_lag: float = 0.35  # frames by which a pass trails the motion
    least_flow: float = 0.04  # pixels; what moves less is not warped, which saves time
    shortest_loop: int = 8  # frames
    loop_side: int = 32  # pixels that show a beat, and little noise
    loop_gap: float = 1.5  # how far the ends of a loop may differ, in times a large usual step
    loop_quantile: float = 0.8  # of the steps, that counts as large
    joint_rounds: int = 10  # reweightings of all the frames together, at most
    refocusings: int = 3  # times that the field is taken from the images, a round apart
    joint_settled: float = 0.3  # mean square change in a round, where it is largest, to end them
    joint_busiest: float = 0.99  # the quantile of the pixels that stands for that
    joint_still: float = 0.2  # of the change's weight that even a still image feels, being warped
    joint_steps: int = 8
    joint_flow_window: int = 3  # whole images support a finer flow than a frame's samples do
    joint_flow_rounds: int = 3
    change_weight: float = 0.08  # on the change from one frame to the next
    course_weight: float = 0.15  # on the principal components in time
    beat_weight: float = 7.5  # on both, for a mean beat, whose beats differ by more than noise
    beat_rounds: int = 4
    joint_floor: float = 0.1
    joint_power: float = 0.8  # of the local energy; under 1, so that the cost stays near convex
    backward_share: float = 0.6  # of the backward pass, in a frame smoothed with a lag
    # The self-check
    model_error: float = 0.003  # share of the signal that even good coil maps leave
    usual_surprise: float = 0.1  # share of a frame's detail that motion alone may change
    poor: float = 2.0  # misfit at which an image starts to give way to the plain one
    screening_rounds: int = 3  # times that a frame is taken again, without its worst outliers
    looked_at: int = 10  # frames; a cut or a change of contrast spoils fewer than half as many
    patience: int = 16  # frames that the centre of k-space may take to fill
    # Uncertainty. The variances above are tuned for least error; these factors, for coverage.
    stale_gain: float = 2.2
    prior_on_stale: float = 9.0
    faint_texture: float = 0.55

    @classmethod
    def at(cls, effort: float) -> "Tuning":
        """`effort` multiplies the solvers' steps, and from 2 on doubles the wavelet shifts."""
        names = (f"{name}_steps" for name in ("first", "second", "cs", "start", "hurried", "joint"))
        steps = {name: max(round(effort * getattr(TUNING, name)), 1) for name in names}
        return replace(TUNING, shifts=TUNING.shifts * (2 if effort >= 2 else 1), **steps)


TUNING = Tuning()
