"""How one set of a phase-contrast scan encodes velocity."""

from dataclasses import dataclass

THROUGH_PLANE = "through-plane"


@dataclass(frozen=True)
class FlowEncoding:
    """The velocity that gives a phase of π, and the direction in which it is measured."""

    venc: float  # cm/s
    direction: str = THROUGH_PLANE  # or the image's "y" or "x", or "unknown"
