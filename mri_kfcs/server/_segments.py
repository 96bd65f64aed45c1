"""Tell a segmented cine, which revisits every phase beat after beat, from a real-time one."""

from collections.abc import Sequence

import numpy as np

from mri_kfcs.io import Protocol, Readout, counter


def is_segmented(
    protocol: Protocol, first: Sequence[Readout], following: Readout | None
) -> bool | None:
    """By the `first` phase's readouts. None if only the one `following` them can tell.

    The header cannot, since Siemens' converter gives both kinds a segment limit.
    """
    if "average" in protocol.counted:
        return True
    if "segment" not in protocol.counted:
        return False
    steps = np.array([counter(readout.head, "kspace_encode_step_1") for readout in first])
    lines = (protocol.last_line or (protocol.encoded or (1,))[0] - 1) - protocol.first_line + 1
    partial = np.ptp(steps) + 1 < 0.6 * lines
    if partial and protocol.trajectory == "cartesian":
        return True
    # A beat's share of the lines may also be spread over k-space; each phase then repeats it.
    if not (partial or 0.75 < len(steps) * protocol.segments / lines < 1.25):
        return False
    return (
        None
        if following is None
        else bool(counter(following.head, "kspace_encode_step_1") == steps[0])
    )
