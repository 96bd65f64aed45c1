"""Fingerprints of a run's input and settings, by which a later run knows if it is the same."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xxhash

from mri_kfcs.io import COMPANIONS, container_in_memory, files_of, locate
from mri_kfcs.pipeline._options import Options

_LATER_COMPANIONS = ("weights", "field_map")  # if absent they add nothing, as in earlier results


def fingerprint(source: Any, options: Options) -> dict[str, str]:
    """Return a digest of all the input, and the settings that were chosen, as result attributes."""
    digest = xxhash.xxh3_128()
    _add_to_digest(digest, source)
    for name in COMPANIONS:
        item = getattr(options.reading, name)
        if item is not None or name not in _LATER_COMPANIONS:
            _add_to_digest(digest, item)
    return {
        "input_digest": digest.hexdigest(),
        "chosen_settings": json.dumps(_chosen_settings(options), sort_keys=True),
        **({"code_digest": options.entry.code_digest} if options.entry.code_digest else {}),
    }


def describe_change(earlier: Mapping[str, Any], now: Mapping[str, str]) -> str | None:
    """Say in words how two fingerprints differ, or return None if they do not."""
    if earlier.get("input_digest") != now["input_digest"]:
        return "another input, or one that has since changed"
    if earlier.get("chosen_settings") != now["chosen_settings"]:
        return f"other settings, {earlier.get('chosen_settings')}"
    return None


def has_other_code(earlier: Mapping[str, Any], now: Mapping[str, str]) -> bool:
    """Tell whether the code of a user's method differs between two fingerprints."""
    return earlier.get("code_digest") != now.get("code_digest")


def _add_to_digest(digest: Any, item: Any) -> None:
    """Hash the content of one input: a file, an array in a file, an array, or None."""
    path, array_name = locate(item)
    digest.update(b"|" + os.fsencode(array_name or ""))
    if path:
        for part in files_of(path):
            with part.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
    elif item is not None and array_name is None:
        for array in map(np.ascontiguousarray, container_in_memory(item).arrays.values()):
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)


def _chosen_settings(options: Options) -> dict[str, Any]:
    """Return the settings that are not at their default, so that a new setting changes nothing."""
    chosen = {"method": options.method, **options.reading.record()}
    if options.hold_out:
        chosen["hold_out"] = options.hold_out
    return chosen | options.settings.chosen() | options.calibration.chosen()
