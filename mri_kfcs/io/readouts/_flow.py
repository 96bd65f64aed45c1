"""What a header says of each flow encoding: its VENC, and its direction."""

from mri_kfcs.core import THROUGH_PLANE, Doubt, FlowEncoding
from mri_kfcs.io.readouts._mrd_header import Protocol

_IN_PLANE = {1: "y", 2: "x"}  # Siemens' numbers for the phase and the read direction


def flow_encoding(protocol: Protocol, given_venc: float | None, number: int) -> FlowEncoding | None:
    """Return the flow encoding with this `number`, from 0, or None if no VENC is known.

    The user's `given_venc` holds for all, and the header's first for any that it does not list.
    """
    stated = protocol.parameters
    venc = given_venc or stated.get(f"VENC_{number}") or stated.get("VENC_0")
    if not venc:
        return None
    direction = stated.get(f"Flow_Dir_{number}", stated.get("Flow_Dir") if number == 0 else None)
    if direction is None:
        is_only_one = number == 0 and protocol.sets <= 2
        return FlowEncoding(venc, THROUGH_PLANE if is_only_one else "unknown")
    return FlowEncoding(venc, _IN_PLANE.get(int(direction), THROUGH_PLANE))


def doubt_of_venc(protocol: Protocol, given_venc: float | None, number: int) -> Doubt | None:
    """Word a warning if the encoding with this `number` has only the VENC of the first."""
    stated = protocol.parameters
    if given_venc or stated.get(f"VENC_{number}") or not stated.get("VENC_0"):
        return None
    return Doubt(
        f"the header gives only the first flow encoding's VENC, {stated['VENC_0']:g} cm/s, which "
        "is used for all; pass --venc to confirm that, or read the twix file, which lists each"
    )
