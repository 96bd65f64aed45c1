"""Find the order of axes under which non-Cartesian k-space and its trajectory agree in size."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import product

from mri_kfcs.core import InputError
from mri_kfcs.io._container import Container
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.arrays import _companions as companions
from mri_kfcs.io.arrays._axes import SAMPLES, names_samples, non_cartesian_labellings
from mri_kfcs.io.arrays._companions import CompanionArray
from mri_kfcs.io.trajectories._patterns import TRAJECTORY_ADVICE
from mri_kfcs.io.trajectories._stored import StoredTrajectory


@dataclass(frozen=True)
class Layout:
    """Non-Cartesian k-space with named axes, and the trajectory and weights that fit it."""

    kspace: Labelled
    trajectory: StoredTrajectory | str  # or the name of a pattern
    usual_units: str = "cycles-per-pixel"
    weights: StoredTrajectory | None = None


def find_layout(
    container: Container, name: str, options: ReadOptions, stack: ExitStack
) -> Layout | None:
    """Return the one layout that fits the k-space `name`, or None if the scan is Cartesian."""
    if options.sequence:
        raise InputError(
            "a Pulseq sequence goes with a twix or MRD file; for an array, give its positions"
        )
    pattern = options.pattern("trajectory")
    candidates: dict[str, CompanionArray] = {}
    if not pattern:
        non_cartesian = names_samples(options.axes)
        candidates = companions.trajectories(options, stack, container, name, non_cartesian)
        if not candidates and non_cartesian:
            raise InputError(f"non-Cartesian samples need a trajectory; {TRAJECTORY_ADVICE}")
        if not candidates:
            return None
    layout = _only_fitting_layout(container, name, options.axes, pattern, candidates)
    if options.weights is None or options.pattern("weights") == "ramp":
        return layout
    given = companions.find("weights", options.weights, stack, container, name)
    weights = _match(given, layout.kspace, container.family, coordinates=False) if given else None
    if weights is None:
        raise InputError("the weights do not fit the k-space; give one for each sample")
    return replace(layout, weights=weights)


def _only_fitting_layout(
    container: Container,
    name: str,
    axes: str | None,
    pattern: str | None,
    candidates: dict[str, CompanionArray],
) -> Layout:
    """Pair the k-space `name` with the `pattern` or a candidate trajectory, or refuse to guess."""
    tiers = non_cartesian_labellings(container, name, axes)
    for repeating, labellings in product((False, True), tiers):
        if pattern:
            layouts = [(pattern, Layout(k, pattern)) for k in labellings if "spoke" in k.axes]
        else:
            layouts = _stored_layouts(candidates, labellings, container.family, repeating)
        if len(trajectory_names := dict(layouts)) > 1:
            raise InputError(
                f"the trajectory may be {' or '.join(trajectory_names)}; name it with --trajectory"
            )
        if len(layouts) > 1:
            choices = " or ".join(",".join(layout.kspace.axes) for _, layout in layouts)
            raise InputError(f"{name} may have the axes {choices}; name them with --axes")
        if layouts:
            return layouts[0][1]
    held = tiers[0][0].describe() if len(tiers) == 1 else str(container.arrays[name].shape)
    cause = f"kspace {held} has no spoke axis"
    if candidates:
        shapes = " or ".join(str(found.array.shape) for found in candidates.values())
        cause = f"the trajectory {shapes} does not fit kspace {held}"
    raise InputError(
        f"{cause}; name the k-space's axes with --axes, such as frame,coil,spoke,sample. A "
        "trajectory has those but the coil, and is complex or has an axis of 2 or 3 coordinates"
    )


def _stored_layouts(
    candidates: dict[str, CompanionArray], labellings: list[Labelled], family: str, repeating: bool
) -> list[tuple[str, Layout]]:
    """List each pair of a trajectory and a labelled k-space that fit, by the trajectory's name.

    With `repeating`, the trajectory must hold a few frames that the scan plays again and again.
    """
    layouts = []
    for (name, found), kspace in product(candidates.items(), labellings):
        stored = _match_repeating(found, kspace) if repeating else _match(found, kspace, family)
        if stored:
            units = "cycles-per-fov" if found.family == "bart" else "cycles-per-pixel"
            layouts.append((name, Layout(kspace, stored, units)))
    return layouts


def _match(
    found: CompanionArray, kspace: Labelled, kspace_family: str, coordinates: bool = True
) -> StoredTrajectory | None:
    """Match a trajectory's axes to the k-space's by size; without `coordinates`, the weights'."""
    sizes = {axis: kspace.size(axis) for axis in ("slice", "frame", *SAMPLES)}
    order = kspace.axes if found.family == kspace_family else ()
    return StoredTrajectory.match(found.family, found.array, sizes, order, coordinates)


def _match_repeating(found: CompanionArray, kspace: Labelled) -> StoredTrajectory | None:
    """Match a trajectory that holds a few frames, which the scan plays again and again."""
    sizes = {axis: kspace.size(axis) for axis in ("slice", *SAMPLES)}
    for period in found.array.shape:
        if 1 < period <= kspace.size("frame") / 2:
            stored = StoredTrajectory.match(found.family, found.array, sizes | {"frame": period})
            if stored and "frame" in stored.array.axes:
                return stored
    return None
