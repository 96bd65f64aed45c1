"""The default method's constants: one set for all data, stored with each result."""

from dataclasses import dataclass, replace
from typing import Any

from mri_kfcs.core import Shape


@dataclass(frozen=True)
class Penalty:
    """A prior of the joint solve.

    On a coefficient of local energy e, its weight is

        on_noise / (e + floor)^1.5 + l1 / (e + floor)^0.5.

    The first term removes what is no stronger than noise, and spares the rest. The second is the
    l1 norm of compressed sensing, which tells strong signal from its aliasing.
    """

    on_noise: float
    l1: float
    floor: float

    def times(self, factor: float) -> "Penalty":
        """Return the penalty with its weight multiplied by `factor`."""
        return Penalty(factor * self.on_noise, factor * self.l1, self.floor)

    def reaching(self, share: float) -> "Penalty":
        """Return the penalty that has the same weights at this `share` of the energies."""
        return Penalty(self.on_noise * share**1.5, self.l1 * share**0.5, self.floor * share)


@dataclass(frozen=True)
class Refit:
    """The constants of the last least-squares fit, on the pixels that move."""

    threshold: float  # mean square change in a frame, of a pixel that is mostly in the support
    variance: float  # of the correction to a pixel that is wholly in it
    steps: int
    blur: float  # pixels, and offline frames too, over which that change is averaged

    def held_back(self, factor: float) -> "Refit":
        """Return the constants as they would be with `factor` times the noise variance."""
        return replace(self, threshold=self.threshold * factor, variance=self.variance / factor)


@dataclass(frozen=True)
class Tuning:
    """The constants of the live filter and of the offline solve.

    Variances are in units of the noise variance. `scripts/benchmark ablation` varies these.
    """

    # The Kalman update
    wavelet_shifts: int = 2  # shifted bases, which hide each other's blocks
    first_steps: int = 2  # conjugate-gradient steps before modified-CS
    second_steps: int = 3  # and after it
    extra_steps: int = 4  # times as many again, since a half-solved frame is learned as motion
    min_cost_fall: float = 0.1  # for each pixel, that earns such a step
    # Modified-CS
    cs_steps: int = 1
    cs_weight: float = 0.5
    cs_gain: float = 0.55  # over the share of k-space sampled: so short a solve finds only that
    cs_min_sampled: float = 0.17  # share below which that gain would feed aliasing
    # The spatial prior
    prior_weight: float = 0.13  # over a coefficient's local energy
    prior_min_rows: int = 24  # under which that falls, as a slab's few partitions are not sparse
    prior_floor: float = 0.15  # added to that energy, so that nothing is forbidden
    phase_cycles: float = 4.0  # across the FOV, in the image's smooth phase
    phase_grid_size: int = 72  # pixels that suffice to find it
    # The support and the process noise
    support_threshold: float = 0.5
    motion_floor: float = 0.05  # lets still tissue drift
    motion_gain: float = 2.7  # on the energy of a change, when a quarter of k-space is sampled
    motion_power: float = 0.4  # of the share sampled: the less, the more a change is understated
    motion_min_sampled: float = 0.08  # share below which that gain grows no more
    coarse_band_gain: float = 0.3  # on it in the coarsest band, where no spatial prior damps it
    motion_rate_in_frame: float = 0.7  # weight of this frame's change in its own second update
    motion_rate: float = 0.5  # and in what is carried forward
    kspace_drift: float = 0.003  # growth of the k-space variance in a frame; a long scan needs it
    drift_by_motion: float = 0.005  # and as a share of the motion's spectrum; more feeds aliasing
    # The prediction, by optical flow
    displacement_grid_size: int = 96  # pixels; a displacement is smooth
    displacement_window: int = 9  # pixels of that grid
    displacement_rounds: int = 2
    displacement_chance: float = 0.12  # share of the innovation that chance alone would explain
    displacement_ridge: float = 0.1  # times the innovation's energy, lest noise pass for motion
    shift_min_correlation: float = 0.7  # that shows a shift of the whole image
    shift_min_gain: float = 0.2  # by which it must beat no shift
    phase_min_correlation: float = 0.6  # that shows a change of the image's global phase
    # Starts and restarts
    start_rounds: int = 6  # reweightings
    start_steps: int = 8
    hurried_rounds: int = 2  # the same from pooled frames, which are easier and must keep pace
    hurried_steps: int = 3
    start_prior_scale: float = 0.1  # on the first spatial prior: zero-filling hides real edges
    start_motion: float = 0.008  # share of the first image's energy that is expected to move
    start_variance: float = 8.0  # times that energy, in the first k-space variance
    start_spectrum_power: float = 1.25  # of the squared frequency, as which that variance falls
    scene_cut: float = 0.6  # share of a frame's detail, missed by the prediction, in a new scene
    scene_cut_over_usual: float = 6.0  # and how many times the usual share that must be
    usual_miss_rate: float = 0.4  # weight of a frame in that usual share
    divergence_ratio: float = 1.2  # times view sharing's innovation, past which the filter restarts
    # The second set of coil maps, where the body folds over
    second_set_max_variance: float = 4.0  # of a pixel, in times its expected energy
    second_set_prior: float = 0.1  # pull towards zero, over that energy
    second_set_motion_gain: float = 0.7
    second_set_drift: float = 0.15
    # Offline: the windows
    window_pixels: int = 3_200_000  # in all the frames of a window, which bounds the memory
    shortest_window: int = 16  # frames
    longest_window: int = 64
    cine_frames: int = 50  # a series this short may be one beat, so it is kept whole
    cine_pixels: int = 8_400_000  # within this bound
    overlap: int = 8  # frames over which one window fades into the next
    # Offline: the filter's passes, which only start the joint solve
    pass_pooled_frames: int = 12  # for the first image of a pass
    pass_effort: float = 0.5
    pass_min_cost_fall: float = 0.15
    pass_motion_gain: float = 4.0  # livelier than live, or a faint event would never get a start
    pass_lag: float = 0.35  # frames by which a pass trails the motion
    pass_lag_share: float = 0.3  # of the energy, past which a step is no motion but a new contrast
    # Offline: whether the last frame leads into the first
    loop_min_frames: int = 8
    loop_grid_size: int = 32  # pixels that show a beat, and little noise
    loop_gap: float = 1.5  # how far the ends of a loop may differ, in times a large usual step
    loop_quantile: float = 0.8  # of the steps, that counts as large
    # Offline: the joint solve
    joint_rounds: int = 8  # reweightings of all the frames together; a faint event needs them all
    joint_extra_rounds: int = 7  # at most, for as long as the images have not settled
    joint_settled: float = 0.02  # mean square of a pixel's change in a round, that goes on
    joint_steps: int = 2  # of conjugate gradients in each
    joint_extra_steps: int = 6  # at most, as after a change of contrast or of the field map
    joint_min_cost_fall: float = 0.03  # for each real unknown, that earns such a step
    joint_gap_steps: int = 5  # times as many, if every frame leaves the same gaps in k-space
    joint_momentum: float = 0.86  # share of a round's change by which the next one starts ahead
    max_momentum_change: float = 2  # mean square change of a frame that halves its momentum
    refocusings: int = 3  # times that the field map is taken from the images; more would drift
    joint_displacements_in: tuple[int, ...] = (0, 2)  # the rounds that find the motion anew
    joint_displacement_window: int = 3  # whole images show finer motion than a frame's samples
    joint_displacement_rounds: int = 3
    min_displacement: float = 0.04  # pixels; what moves less is not warped, which saves time
    change_penalty: Penalty = Penalty(0.025, 0.03, 0.1)  # on the change from frame to frame
    low_rank_penalty: Penalty = Penalty(0.3, 0.05, 0.35)  # on the principal components in time
    # On the strongest of those, the still image, from which errors of the model do not average out.
    still_penalty: Penalty = Penalty(6, 0.05, 10)
    still_coverage: float = 0.85  # share of k-space ever sampled, past which that prior is weaker
    beat_smoothing: float = 7.5  # for a mean beat, whose beats differ by more than noise
    beat_rounds: int = 6
    # The refit on the support
    offline_refit: Refit = Refit(threshold=2, variance=13, steps=2, blur=1)
    live_refit: Refit = Refit(threshold=4, variance=12, steps=1, blur=1.5)
    usual_share: float = 0.125  # of k-space in a frame, past which the refit is held back
    share_power: float = 0.4  # of the excess over that, by which the joint priors are firmer
    weakening_power: float = 0.15  # of a smoothing under 1, by which the priors are weakened
    # With a lag
    backward_share: float = 0.6  # of the backward pass, in a smoothed frame
    # The self-check
    model_error: float = 0.003  # share of the signal that even good coil maps leave
    usual_unexplained: float = 0.1  # share of a frame's detail that motion alone may change
    poor_misfit: float = 2.0  # at which an image starts to give way to view sharing
    screening_rounds: int = 3  # times that a frame is taken again, without its worst outliers
    misfit_frames: int = 10  # judged together; a cut or a change of contrast spoils under half
    max_frames_without_maps: int = 16  # that the centre of k-space may take to fill
    # Uncertainty. The variances above are tuned for least error; these factors, for coverage.
    stale_gain: float = 2.2  # on the variance of k-space that a frame did not sample
    prior_on_stale: float = 9.0  # on the spatial prior, where it bounds that variance
    faint_texture: float = 0.55  # variance of detail that the prior smooths away

    @classmethod
    def for_effort(cls, effort: float) -> "Tuning":
        """Return the constants with each solver's steps multiplied by `effort`.

        From an effort of 2 on, the wavelet shifts are doubled too.
        """
        steps: dict[str, Any] = {
            name: max(round(effort * getattr(TUNING, name)), 1) for name in _STEP_COUNTS
        }
        shifts = TUNING.wavelet_shifts * (2 if effort >= 2 else 1)
        return replace(TUNING, wavelet_shifts=shifts, **steps)

    def thickness(self, shape: Shape) -> float:
        """Return the factor, up to 1, by which an image of few rows weakens a spatial prior."""
        return min(min(shape) / self.prior_min_rows, 1)

    def smoothed(self, smoothing: float) -> "Tuning":
        """Return the constants as if the noise variance were `smoothing` times as large.

        Below 1 it is mostly the refit that is freed. Under priors much weaker than the usual ones,
        noise would pass for signal, and so weaken them further.
        """
        firmness = max(smoothing, smoothing**self.weakening_power)
        return replace(
            self,
            motion_gain=self.motion_gain / firmness,
            prior_weight=self.prior_weight * firmness,
            change_penalty=self.change_penalty.times(firmness),
            low_rank_penalty=self.low_rank_penalty.times(firmness),
            offline_refit=self.offline_refit.held_back(smoothing),
            live_refit=self.live_refit.held_back(smoothing),
        )


_STEP_COUNTS = (
    "first_steps",
    "second_steps",
    "cs_steps",
    "start_steps",
    "hurried_steps",
    "joint_steps",
)
TUNING = Tuning()
