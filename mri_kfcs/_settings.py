"""The table of methods and their settings. Flags, forms and the stored record derive from it."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from mri_kfcs._errors import InputError


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    """A field with its help text, and optionally `least`, `most`, `choices`, `type` or `nargs`."""
    return field(default=default, metadata={"help": meaning, **limits})


@dataclass(frozen=True)
class Settings:
    """The base of all settings: each field is checked against its type and limits."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, limits = getattr(self, item.name), item.metadata
            kind = limits.get("type", type(item.default))
            if kind not in _KINDS or (value is None and item.default is None):
                continue
            if "nargs" not in limits:
                value = checked(item.name, value, kind, limits)
            elif (
                isinstance(value, Sized)
                and isinstance(value, Iterable)
                and len(value) == limits["nargs"]
            ):
                value = tuple(checked(item.name, part, kind, limits) for part in value)
            else:
                raise InputError(f"{item.name} is {value!r}; give {limits['nargs']} numbers")
            object.__setattr__(self, item.name, value)


Kind = TypeVar("Kind", bound=Settings)


@dataclass(frozen=True)
class WaveletSettings(Settings):
    wavelet: str = setting("db4", "orthogonal PyWavelets family; db4 has 8 taps, db2 has 4")
    levels: int = setting(3, "levels of the wavelet transform", least=1, most=12)


@dataclass(frozen=True)
class KfModCsSettings(WaveletSettings):
    effort: float = setting(1.0, "more is slower and more exact", least=0.1, most=16)
    lag: int = setting(0, "let each image use this many later frames; not causal", least=0, most=32)
    keep_spikes: bool = setting(False, "do not leave out samples that look like spikes")
    uncertainty: bool = setting(False, "store a standard deviation for each pixel")


@dataclass(frozen=True)
class CsSettings(WaveletSettings):
    weight: float = setting(0.3, "l1 weight, in noise standard deviations", least=1e-6)
    iterations: int = setting(100, "iterations of the sparse solver", least=1)


@dataclass(frozen=True)
class PaperSettings(WaveletSettings):
    levels: int = setting(2, "levels of the wavelet transform", least=1, most=12)


@dataclass(frozen=True)
class DensePaperSettings(PaperSettings):
    sparse_solver: str = setting(
        "bpdn", "solver of the dense filters' CS step", choices=("bpdn", "null-space")
    )


@dataclass(frozen=True)
class MethodEntry:
    summary: str
    settings: type[Settings]
    home: str  # "module:class" under mri_kfcs.filters, loaded when the method is run


_PAPERS = "_papers._on_images"
DEFAULT_METHOD = "kf-modcs"
METHODS = {
    "kf-modcs": MethodEntry("Kalman-filtered modified-CS", KfModCsSettings, "_kf_modcs:KfModCs"),
    "cs": MethodEntry("l1-wavelet CS of each frame alone", CsSettings, "_baselines:PerFrameCs"),
    "view-sharing": MethodEntry("latest sample in each gap", Settings, "_baselines:ViewSharing"),
    "zero-filled": MethodEntry("zeros in each gap", Settings, "_baselines:ZeroFilled"),
    "kf-modcs-exact": MethodEntry(
        "the paper's Algorithm 3", DensePaperSettings, f"{_PAPERS}:kf_modcs_exact"
    ),
    "kf-cs": MethodEntry("the same with plain CS", DensePaperSettings, f"{_PAPERS}:kf_cs"),
    "ls-cs": MethodEntry(
        "CS on the least-squares residual", DensePaperSettings, f"{_PAPERS}:ls_cs"
    ),
    "modcs": MethodEntry("modified-CS", PaperSettings, f"{_PAPERS}:modcs"),
    "bpdn-df": MethodEntry("BPDN with dynamic filtering", PaperSettings, f"{_PAPERS}:bpdn_df"),
    "rwl1-df": MethodEntry(
        "reweighted l1 with dynamic filtering", PaperSettings, f"{_PAPERS}:rwl1_df"
    ),
    "dcs-amp": MethodEntry("dynamic message passing", PaperSettings, f"{_PAPERS}:DcsAmpOnImages"),
}


def build_settings(kind: type[Kind], given: Mapping[str, Any], owner: str) -> Kind:
    names = [item.name for item in fields(kind)]
    for name in given:
        if name not in names:
            remedy = suggest(name, names) if names else "it has none"
            raise InputError(f"{owner} has no setting {name!r}; {remedy}")
    return kind(**given)


def suggest(wrong: object, valid: Iterable[str]) -> str:
    """The remedy for a mistyped name."""
    valid = list(valid)
    near = difflib.get_close_matches(str(wrong).lower(), valid, 1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(valid)}"


def checked(name: str, value: Any, kind: type, limits: Mapping[str, Any]) -> Any:
    accepted, noun = _KINDS[kind]
    if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
        raise InputError(f"{name} is {value!r}; it must be {noun}")
    value = kind(value)
    if value not in limits.get("choices", [value]):
        raise InputError(f"{name} is {value!r}; {suggest(value, limits['choices'])}")
    if kind in (int, float):
        least, most = limits.get("least", -math.inf), limits.get("most", math.inf)
        if not (math.isfinite(value) and least <= value <= most):
            span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise InputError(f"{name} is {value}; it must be {span}")
    return value


_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}
