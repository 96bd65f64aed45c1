"""The default method's constants: one set for all data."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    """Variances are in units of the noise variance. `scripts/benchmark ablation` varies these."""

    shifts: int = 2
    first_steps: int = 2  # conjugate-gradient steps before modified-CS
    second_steps: int = 3  # and after it
    extra_steps: int = 4  # times as many again, while each is worthwhile
    worthwhile: float = 0.06
    cs_steps: int = 1
    cs_gain: float = 0.55  # over the share of k-space seen: so short a solve finds only that much
    cs_weight: float = 0.5
    start_rounds: int = 6  # reweightings of the first frame
    start_steps: int = 8
    hurried_rounds: int = 2  # and of the frames that waited for coil maps
    hurried_steps: int = 3
    start_motion: float = 0.008  # share of the first image's energy that is expected to move
    start_unseen: float = 8.0
    flow_side: int = 96
    flow_window: int = 9
    flow_doubt: float = 0.12
    flow_rounds: int = 2
    cut_misfit: float = 0.6  # the filter starts anew if a frame is missed by this much
    cut_surprise: float = 6.0  # and by this many times the usual
    usual_surprise: float = 0.1  # share of a frame's detail that motion alone may change
    runaway: float = 20.0  # or if its image holds this many times the energy of any frame
    astray: float = 1.2  # from the last frames, if view sharing predicts this many times better
    support_threshold: float = 0.5
    motion_floor: float = 0.05
    motion_gain: float = 3.0  # on the energy of a change, when a quarter of k-space is seen
    coarse_gain: float = 0.3  # times that in the coarsest band, where no spatial prior damps it
    motion_now: float = 0.7  # weight of this frame's change in its own second update
    motion_rate: float = 0.5  # and in what is carried forward
    drift: float = 0.003  # growth of the k-space variance in a frame, at rest
    drift_by_motion: float = 0.005  # and as a share of the motion's spectrum; more feeds aliasing
    prior_weight: float = 0.13
    prior_floor: float = 0.15
    phase_cycles: float = 4.0
    joint_rounds: int = 7  # offline: reweightings of all the frames together, at most
    joint_settled: float = 0.02  # the mean square change in a round that ends them
    joint_steps: int = 10
    joint_flow_window: int = 5
    change_weight: float = 0.08
    course_weight: float = 0.15
    joint_floor: float = 0.1
    joint_power: float = 0.8

    @classmethod
    def at(cls, effort: float) -> "Tuning":
        """`effort` multiplies the solvers' steps, and from 2 on doubles the wavelet shifts."""
        usual = cls()
        names = (
            "first_steps",
            "second_steps",
            "cs_steps",
            "start_steps",
            "hurried_steps",
            "joint_steps",
        )
        steps = {name: max(round(effort * getattr(usual, name)), 1) for name in names}
        return replace(usual, shifts=usual.shifts * (2 if effort >= 2 else 1), **steps)
