"""What a user may say about an input, where the file leaves it open."""

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mri_kfcs.core import InputError, Settings, period_setting, setting, spacing_setting

UNITS = ("cycles-per-pixel", "radians", "cycles-per-fov", "normalised", "cycles-per-metre", "fit")
COMPANIONS = ("mask", "coil_maps", "trajectory", "truth", "weights", "field_map")
PATTERNS = ("golden-angle", "uniform", "ramp", "none")  # words that stand for an array


def _companion(meaning: str, otherwise: str = "the file's own, if any") -> Any:
    """Declare a setting that names an array beside the k-space, such as its mask."""
    return setting(None, meaning, type=Path, metavar="FILE", otherwise=otherwise)


def locate(value: Any) -> tuple[Path | None, str | None]:
    """Return the file and the array's name in a value such as FILE, FILE:NAME or NAME alone."""
    if not isinstance(value, str | os.PathLike):
        return None, None
    text = os.fspath(value)
    file, _, name = text.rpartition(":")
    if any(os.path.lexists(text + suffix) for suffix in ("", ".cfl", ".hdr")):
        return Path(text), None
    return (Path(file), name) if os.path.isfile(file) else (None, text)  # noqa: PTH113


@dataclass(frozen=True)
class ReadOptions(Settings):
    """How to read an input. A companion, such as `mask`, is an array or text for `locate`."""

    axes: str | None = setting(None, "the stored axes, such as frame,coil,ky,kx", type=str)
    variable: str | None = setting(None, "the array, or MRD group, that holds the data", type=str)
    mask: Any = _companion("sampling mask", "the file's own, else the non-zero samples")
    coil_maps: Any = _companion("coil maps", "the file's own, else estimated")
    trajectory: Any = _companion(
        "sample positions, or a Pulseq .seq; or for spokes golden-angle, uniform or an angle"
    )
    truth: Any = _companion("true images, for scoring only")
    weights: Any = _companion(
        "density weights that were multiplied in; or for spokes, ramp", "none"
    )
    field_map: Any = _companion(
        "off-resonance in Hz on the image's grid; or none, for no correction", "estimated"
    )
    dwell_us: float | None = setting(
        None, "time from one sample to the next", type=float, least=0.01, most=1e4
    )
    trajectory_units: str | None = setting(None, "units of the trajectory", type=str, choices=UNITS)
    matrix: tuple[int, int] | None = setting(
        None, "image size of a non-Cartesian scan", type=int, nargs=2, metavar=("NY", "NX"), least=1
    )
    noise_std: float | None = setting(
        None,
        "noise level of one complex sample",
        type=float,
        least=0,
        otherwise="the file's own, else estimated",
    )
    pixel_spacing_mm: tuple[float, float] | None = spacing_setting()
    frame_period_ms: float | None = period_setting()
    slice: int | None = setting(
        None, "only this slice, counted from 0", type=int, least=0, otherwise="all"
    )
    time: str | None = setting(
        None,
        "the counter that is time; inversion times or echoes are then solved together",
        type=str,
        choices=("phase", "repetition", "contrast", "set"),
    )
    readouts_per_frame: int | None = setting(
        None, "cut a continuous scan into frames of this many readouts", type=int, least=1
    )
    cine: int | None = setting(
        None,
        "one mean heartbeat of this many phases; implies --offline",
        type=int,
        least=2,
        most=200,
        otherwise="as scanned",
    )
    venc: float | None = setting(
        None, "cm/s at which a flow scan's phase is π", type=float, least=0.01, most=1e4
    )
    select: str | None = setting(
        None, "only these readouts, such as contrast=0,set=1", type=str, otherwise="all"
    )
    skip_coils: str | None = setting(
        None, "coils to leave out, counted from 0, such as 2,5", type=str, otherwise="none"
    )
    uncentred: bool = setting(False, "zero frequency is at index 0, not N // 2")
    half_shift: str | None = setting(
        None,
        "undo a shift by half the field of view",
        type=str,
        choices=("y", "x", "xy"),
        otherwise="none",
    )
    trust_kspace: bool = setting(False, "do not check that the data looks like centred k-space")

    def given(self) -> dict[str, Any]:
        """Return the options that the user has set."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: v for name, v in values.items() if v is not None and v is not False}

    def refuse(self, kind: str, *names: str) -> None:
        """Refuse any of these options that is set, as it cannot act on this `kind` of input."""
        for name in self.given().keys() & set(names):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")

    def refuse_off_resonance(self) -> None:
        """Refuse a dwell time or a field map, which cannot act on a Cartesian scan."""
        self.refuse("a Cartesian scan", "dwell_us", *(["field_map"] if self.gives_field else []))

    def paths(self) -> list[Path]:
        """List the files that the companions name."""
        return [path for name in COMPANIONS if (path := locate(getattr(self, name))[0])]

    def pattern(self, name: str) -> str | None:
        """Return the word given for this companion, if it is in PATTERNS or is an angle."""
        value = getattr(self, name)
        path, word = locate(str(value) if isinstance(value, float | int) else value)
        angle = name == "trajectory" and re.fullmatch(r"-?[0-9]{1,3}(\.[0-9]*)?", word or "")
        return word if path is None and (word in PATTERNS or angle) else None

    @property
    def gives_field(self) -> bool:
        """Whether the user gives a field map."""
        return self.field_map is not None and self.pattern("field_map") != "none"

    @property
    def sequence(self) -> Path | None:
        """The trajectory's file, if that is a Pulseq sequence."""
        path, name = locate(self.trajectory)
        if path is None or name or not path.is_file():
            return None
        with path.open("rb") as file:
            is_sequence = path.suffix.lower() in (".seq", ".bseq") or b"[VERSION]" in file.read(
                1024
            )
        return path if is_sequence else None

    def record(self) -> dict[str, Any]:
        """Return the set options for the result, without file names: they may name a patient."""
        return {
            f"read_{k}": self.pattern(k) or "given" if k in COMPANIONS else v
            for k, v in self.given().items()
        }
