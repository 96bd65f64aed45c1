"""Place the lines of a reference scan, however it numbers and encodes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Frame
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.readouts._grid import ASTRAY, LINE, Grid, Say, power_of
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import Readout, counter
from mri_kfcs.operators import resize_centred


def grid_of(
    lines: Sequence[Readout], imaging: Grid, protocol: Protocol, options: ReadOptions, say: Say
) -> Grid | None:
    """The `imaging` grid if their echo lies where that has it, or else their own.

    `protocol` is of their encoding. It is None if they cover another field of view.
    """
    steps = np.array([counter(readout.head, LINE) for readout in lines])
    power = np.bincount(steps, [power_of(readout).sum() for readout in lines])
    peak, middle = int(power.argmax()), int(steps.min() + steps.max() + 1) // 2
    shared = (
        protocol.encoded == imaging.protocol.encoded
        and protocol.encoded_fov == imaging.protocol.encoded_fov
    )
    gap = np.diff(np.unique(steps)).max(initial=1)
    if shared and (abs(peak - imaging.centre_line) <= ASTRAY + gap or len(set(steps)) < 4):
        return imaging
    fields = [p.encoded_fov and p.encoded_fov[0] for p in (protocol, imaging.protocol)]
    if not protocol.encoded or (fields[0] and fields[1] and abs(fields[0] / fields[1] - 1) > 0.02):
        say("the reference scan has another field of view, and is not used")
        return None
    centre = next(
        c for c in (protocol.centre_line, middle, peak) if c is not None and abs(c - peak) <= ASTRAY
    )
    say(f"by its echo, the reference scan's centre is its line {centre}")
    own = replace(
        protocol,
        encoded=(2 * max(centre, steps.max() + 1 - centre, 2), protocol.encoded[1]),
        recon=imaging.protocol.recon if shared or protocol.encoded_fov else protocol.recon,
        recon_fov=imaging.protocol.recon_fov,
        centre_line=centre,
        first_line=int(steps.min()),
        last_line=int(steps.max()),
    )
    return Grid(own, lines, options, lambda _: None)


def on_grid(block: Frame, imaging: Grid) -> Frame:
    """The same field of view has the same step in k-space."""
    assert block.mask is not None
    kspace = np.zeros((len(block.samples), *block.shape), np.complex64)
    kspace[:, block.mask] = block.samples
    mask = resize_centred(block.mask, imaging.shape)
    return Frame(resize_centred(kspace, imaging.shape)[:, mask], imaging.shape, mask)
