"""Fingerprints of a run's input and settings, by which a later run knows if it is the same."""

import json
import os
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xxhash

from mri_kfcs.io import COMPANIONS, files_of, locate
from mri_kfcs.pipeline._options import Options


def identity(source: Any, options: Options) -> dict[str, str]:
    """Settings at their default are left out, so one added later changes nothing."""
    digest = xxhash.xxh3_128()
    for name in ("source", *COMPANIONS):
        item = source if name == "source" else getattr(options.reading, name)
        if item is None and name in ("weights", "field_map"):  # earlier results keep their digest
            continue
        path, array_name = locate(item)
        digest.update(b"|" + os.fsencode(array_name or ""))
        if path:
            for part in files_of(path):
                with part.open("rb") as file:
                    while block := file.read(1 << 20):
                        digest.update(block)
        elif item is not None and array_name is None:
            array = np.ascontiguousarray(item)
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
    chosen = {"method": options.method, **options.reading.record()}
    chosen |= {"hold_out": options.hold_out} if options.hold_out else {}
    for settings in (options.settings, options.calibration):
        values = asdict(settings)
        chosen |= {f.name: values[f.name] for f in fields(settings) if values[f.name] != f.default}
    return {
        "input_digest": digest.hexdigest(),
        "chosen_settings": json.dumps(chosen, sort_keys=True),
    }


def difference(earlier: Any, now: dict[str, str]) -> str | None:
    """What has changed since an earlier run, in words."""
    if earlier.get("input_digest") != now["input_digest"]:
        return "another input, or one that has since changed"
    if earlier.get("chosen_settings") != now["chosen_settings"]:
        return f"other settings, {earlier.get('chosen_settings')}"
    return None
