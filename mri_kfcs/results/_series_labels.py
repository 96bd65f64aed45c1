"""The labels of a result's series, such as "slice 0, set 1", and the groups that they form."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

PLACE_COUNTERS = ("slice", "partition")  # the others tell sets, echoes and the like apart


def slice_labels(attributes: Mapping[str, Any], slices: int) -> list[str]:
    """Return the label of each of a result's series, such as "slice 0, set 1", or empty ones."""
    labels = [str(label) for label in np.ravel(attributes.get("slice_labels", []))]
    return labels if len(labels) == slices else [""] * slices


def counters(label: str) -> dict[str, str]:
    """Parse a label such as "slice 0, set 1" into {"slice": "0", "set": "1"}."""
    return dict(re.findall(r"(\w+) (\d+)", label))


def series_differing_in(names: Sequence[str], labels: Sequence[str], series: int) -> list[int]:
    """List `series` and all those whose labels differ from its label only in these counters."""
    blanked = [counters(label) | dict.fromkeys(names, "") for label in labels]
    return [index for index, others in enumerate(blanked) if others == blanked[series]]


def varying_counters(labels: Sequence[str]) -> list[str]:
    """Name the counters that tell the series apart, such as ["slice", "set"]."""
    parsed = [counters(label) for label in labels]
    return [name for name in parsed[0] if len({own.get(name) for own in parsed}) > 1]
