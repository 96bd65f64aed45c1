"""Every choice about one reconstruction, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from mri_kfcs.calibration import CalibrationSettings
from mri_kfcs.core import InputError, check_setting, suggest
from mri_kfcs.filters import METHODS, MethodEntry, MethodSettings, find_method
from mri_kfcs.io import ReadOptions
from mri_kfcs.kernels import available_cores

if TYPE_CHECKING:
    from mri_kfcs.filters import Capabilities


_SHARED_KINDS = (CalibrationSettings, ReadOptions)
SETTINGS = (*(entry.settings for entry in METHODS.values()), *_SHARED_KINDS)  # all their classes
_SHARED = {item.name: kind for kind in _SHARED_KINDS for item in fields(kind)}  # by all methods


@dataclass(frozen=True)
class Options:
    """The method, and the settings of the method, of calibration and of reading."""

    entry: MethodEntry
    threads: int
    settings: MethodSettings
    calibration: CalibrationSettings
    reading: ReadOptions
    hold_out: float = 0.0  # the share of the readouts that only score the images

    @classmethod
    def parse(cls, method: Any, threads: int | None, given: Mapping[str, Any]) -> "Options":
        """Check the `given` settings, and sort them among the method, calibration and reading."""
        entry = find_method(method)
        if threads is None:
            threads = min(available_cores(), 4)  # the work has few pieces, so more only wait
        threads = check_setting("threads", threads, int, {"least": 1, "most": 256})
        own = {name: value for name, value in given.items() if name not in _SHARED}
        _refuse_unknown(entry, own)
        shared: list[Any] = [
            kind(**{k: v for k, v in given.items() if _SHARED.get(k) is kind})
            for kind in _SHARED_KINDS
        ]
        options = cls(entry, threads, entry.make_settings(own), *shared)
        if options.reading.cine:
            options = replace(options, calibration=replace(options.calibration, offline=True))
        if options.calibration.offline and options.settings.frames_held:
            raise InputError("--offline already uses every later frame; leave out --lag")
        if entry.name not in METHODS and not (entry.can.step or options.calibration.offline):
            raise InputError(f"{entry.name} has a solve and no step; pass --offline")
        return options

    @property
    def method(self) -> str:
        """The name of the method."""
        return self.entry.name

    @property
    def can(self) -> "Capabilities":
        """What the chosen method can do."""
        return self.entry.can

    @property
    def by_windows(self) -> bool:
        """Whether frames are solved together. Other methods take only --offline's calibration."""
        return self.calibration.offline and self.can.solve_windows

    @property
    def estimates_field(self) -> bool:
        """Whether off-resonance is estimated, in a scan that has its timing and no given map."""
        return self.can.show_off_resonance and self.reading.pattern("field_map") != "none"

    def for_solving(self) -> "Options":
        """Drop the arrays and paths that only reading needs, so that a job is small to send."""
        field = self.reading.pattern("field_map")
        return replace(self, reading=ReadOptions(field_map=field, cine=self.reading.cine))

    def holding_out(self, share: float) -> "Options":
        """Return the options for a run that is scored on this `share` of the readouts."""
        if self.reading.cine:
            raise InputError("--hold-out cannot score --cine; leave out one")
        if self.settings.frames_held:
            raise InputError("--hold-out cannot score --lag; use --offline, or leave out one")
        limits = {"least": 0.01, "most": 0.5}
        return replace(self, hold_out=check_setting("hold_out", share, float, limits))

    def record(self) -> dict[str, Any]:
        """Return every choice that shapes the images, which the number of threads does not."""
        return {
            "method": self.method,
            **self.settings.record(),
            **asdict(self.calibration),
            **self.reading.record(),
            **({"hold_out": self.hold_out} if self.hold_out else {}),
        }


def _refuse_unknown(entry: MethodEntry, given: Mapping[str, Any]) -> None:
    """Refuse a setting that a method does not have, and name those that have it, or one like it."""
    for name in given.keys() - entry.setting_names:
        users = [key for key, other in METHODS.items() if name in other.setting_names]
        known = [*entry.setting_names, *_SHARED]
        remedy = f"it belongs to {', '.join(users)}" if users else suggest(name, known)
        raise InputError(f"the method {entry.name} has no setting {name!r}; {remedy}")


def check_alone(entry: MethodEntry, name: str, value: Any) -> None:
    """Refuse a setting that is wrong for a method whatever the other settings are."""
    if name in _SHARED:
        _SHARED[name](**{name: value})
        return
    _refuse_unknown(entry, {name: value})
    if entry.name in METHODS:  # a user's class may need its other settings too
        entry.make_settings({name: value})


def as_list(methods: Any) -> list[Any]:
    """Return one method or array of images, or a collection of several, as a list."""
    is_one = (
        isinstance(methods, str) or hasattr(methods, "shape") or not isinstance(methods, Iterable)
    )
    return [methods] if is_one else list(methods)


def settings_by_method(
    methods: Sequence[Any], given: Mapping[str, Any]
) -> list[tuple[MethodEntry, dict[str, Any]]]:
    """Give each method the settings that it has. One that none has goes to all, to be refused."""
    if not methods:
        raise InputError("no method is named; name at least one")
    distinct = {method if isinstance(method, str) else id(method): method for method in methods}
    entries = [find_method(method) for method in distinct.values()]
    specific = {name for entry in entries for name in entry.setting_names} - _SHARED.keys()
    return [
        (entry, {k: v for k, v in given.items() if k not in specific or k in entry.setting_names})
        for entry in entries
    ]
