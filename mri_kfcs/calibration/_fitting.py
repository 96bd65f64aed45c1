"""Fit coil maps to some frames: carrying on from the last fit, from nothing, or once for all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mri_kfcs.calibration._centre import Evidence, find_echo
from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Frame, InputError


def fit_maps(
    frames: Sequence[Frame], last: MapFit | None, hurried: bool
) -> tuple[MapFit | None, bool]:
    """None if the frames cannot improve on the `last` fit; and whether it was still `hurried`."""
    parts, by_reference = _sources(frames[-TUNING.window :])
    if last and last.by_reference > by_reference:
        return None, hurried
    decay = TUNING.decay
    if last and last.determined:
        evidence = Evidence(parts, last.echo, decay)
        if not evidence.is_empty and last.image.shape == evidence.inside.shape:
            fit = last.matched(evidence).improved(evidence, 1, TUNING.steps)
            if fit.unexplained < last.unexplained + TUNING.surprise:
                return replace(fit, by_reference=by_reference), hurried
        hurried, decay = False, TUNING.surprised_decay  # wrong maps are worse than a late frame
    evidence = Evidence(parts, find_echo(parts), decay)
    if last and (evidence.is_empty or last.determined > evidence.determined):
        return None, hurried
    rounds = (TUNING.hurried_rounds if hurried else TUNING.rounds) if evidence.determined else 1
    steps = TUNING.hurried_steps if hurried else TUNING.steps
    fit = _begun(evidence, by_reference).improved(evidence, rounds, steps)
    return fit.matched(Evidence(parts, fit.echo, TUNING.decay)), hurried


def fit_series(frames: Sequence[Frame]) -> MapFit:
    """With all frames weighed alike."""
    parts, by_reference = _sources(frames)
    evidence = Evidence(parts, find_echo(parts), 1)
    fit = _begun(evidence, by_reference).improved(evidence, TUNING.series_rounds, TUNING.steps)
    measured = np.any([part.occupancy() for part in parts], axis=0).mean()
    if by_reference or not (evidence.determined and evidence.folds and measured < TUNING.gaps):
        return fit
    # Where many lines are never measured, the maps must suit the outer ones too.
    return fit.refined(Evidence(parts[-TUNING.window :], fit.echo, 1, TUNING.finest))


def _begun(evidence: Evidence, by_reference: bool) -> MapFit:
    if evidence.is_empty:
        raise InputError(
            "the centre of k-space is empty, so coil maps cannot be estimated; pass --coil-maps"
        )
    return MapFit.start(evidence, by_reference)


def _sources(frames: Sequence[Frame]) -> tuple[list[Frame], bool]:
    """What maps are found from, and whether that is a whole block of reference lines alone."""
    references = [frame.reference for frame in frames if frame.reference]
    for reference in references:
        lines = np.asarray(reference.occupancy().any(axis=1))
        if lines[(len(lines) - TUNING.whole_block) // 2 :][: TUNING.whole_block].all():
            return references, True
    return [part for frame in frames for part in (frame, frame.reference) if part], False
