"""The table of methods and their settings. Flags, forms and the stored record derive from it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from mri_kfcs.core import Settings, setting

if TYPE_CHECKING:
    from mri_kfcs.core import Shape
    from mri_kfcs.filters._method import Capabilities, FullMethod


@dataclass(frozen=True)
class MethodSettings(Settings):
    """The base of each method's settings, with the choices that the pipeline acts on too."""

    @property
    def frames_held(self) -> int:
        """How many later frames each image waits for."""
        return 0

    @property
    def screens(self) -> bool:
        """Whether what is not signal, such as interference, is left out."""
        return True

    @property
    def is_dense(self) -> bool:
        """Whether matrices are formed, so that a grid wider than the FOV cannot be afforded."""
        return False

    def record(self) -> dict[str, Any]:
        """Return every setting, for the result's attributes."""
        return asdict(self)


@dataclass(frozen=True)
class WaveletSettings(MethodSettings):
    wavelet: str = setting("db4", "orthogonal PyWavelets family; db4 has 8 taps, db2 has 4")
    levels: int = setting(3, "levels of the wavelet transform", least=1, most=12)


@dataclass(frozen=True)
class KfModCsSettings(WaveletSettings):
    effort: float = setting(1.0, "more is slower and more exact", least=0.1, most=16)
    lag: int = setting(0, "let each image use this many later frames; not causal", least=0, most=32)
    keep_spikes: bool = setting(False, "keep spikes, interference and all else that is not signal")
    uncertainty: bool = setting(False, "store a standard deviation for each pixel")
    smoothing: float = setting(
        1.0, "less keeps more fast and faint motion, and more noise", least=0.1, most=10
    )

    @property
    def frames_held(self) -> int:
        return self.lag

    @property
    def screens(self) -> bool:
        return not self.keep_spikes


@dataclass(frozen=True)
class CsSettings(WaveletSettings):
    weight: float = setting(0.3, "l1 weight, in noise standard deviations", least=1e-6)
    iterations: int = setting(100, "iterations of the sparse solver", least=1)


@dataclass(frozen=True)
class PaperSettings(WaveletSettings):
    levels: int = setting(2, "levels of the wavelet transform", least=1, most=12)


@dataclass(frozen=True)
class TrackerSettings(PaperSettings):
    sparse_solver: str = setting(
        "bpdn",
        "solver of the CS step; null-space is dense, for small images",
        choices=("bpdn", "null-space"),
    )

    @property
    def is_dense(self) -> bool:
        return self.sparse_solver == "null-space"


class MethodEntry:
    """A method that can be run, whether it is ours or a user's. By default it has no settings."""

    name: str
    code_digest: str | None = None  # of code that the package's version does not stand for

    @property
    def can(self) -> "Capabilities":
        """What the method can do."""
        raise NotImplementedError

    @property
    def setting_names(self) -> list[str]:
        """The names of the settings that it takes."""
        return []

    def make_settings(self, given: Mapping[str, Any]) -> MethodSettings:
        """Check the settings that are `given`, and return them with the defaults of the rest."""
        return MethodSettings()

    def start(self, shape: "Shape", settings: Any) -> "FullMethod":
        """Make the method, ready for the first frame of a series of images of this `shape`."""
        raise NotImplementedError

    def describe(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the `given` settings, and any that the method came with, as JSON can hold them."""
        return given

    def check_it_can_be_sent(self) -> None:
        """Refuse a method that cannot reach another process."""


@dataclass
class BuiltIn(MethodEntry):
    """One row of the table of methods."""

    name: str
    summary: str
    settings: type[MethodSettings]
    home: str  # "module:class" under mri_kfcs.filters, loaded when the method is run

    @property
    def can(self) -> "Capabilities":
        return self._load().can

    @property
    def setting_names(self) -> list[str]:
        return [item.name for item in fields(self.settings)]

    def make_settings(self, given: Mapping[str, Any]) -> MethodSettings:
        return self.settings(**given)

    def start(self, shape: "Shape", settings: Any) -> "FullMethod":
        return self._load()(shape, settings)

    def _load(self) -> "type[FullMethod]":
        """Import the method's class."""
        return resolve_name(f"mri_kfcs.filters.{self.home}")


DEFAULT_METHOD = "kf-modcs"
USUAL_METHODS = (DEFAULT_METHOD, "cs", "view-sharing", "zero-filled")  # in a comparison
_TABLE = (
    BuiltIn("kf-modcs", "derived from KF-ModCS", KfModCsSettings, "_default:DefaultMethod"),
    BuiltIn("cs", "l1-wavelet CS of each frame alone", CsSettings, "_baselines:PerFrameCs"),
    BuiltIn("view-sharing", "latest sample in each gap", MethodSettings, "_baselines:ViewSharing"),
    BuiltIn("zero-filled", "zeros in each gap", MethodSettings, "_baselines:ZeroFilled"),
    BuiltIn(
        "kf-modcs-exact",
        "the KF-ModCS paper's Algorithm 3",
        TrackerSettings,
        "papers._algorithm_3:KfModCsExact",
    ),
    BuiltIn("kf-cs", "the same with plain CS", TrackerSettings, "papers._algorithm_3:KfCs"),
    BuiltIn(
        "ls-cs", "CS on the least-squares residual", TrackerSettings, "papers._algorithm_3:LsCs"
    ),
    BuiltIn("modcs", "modified-CS", PaperSettings, "papers._l1_rivals:ModCsOnImages"),
    BuiltIn(
        "bpdn-df", "BPDN with dynamic filtering", PaperSettings, "papers._l1_rivals:BpdnDfOnImages"
    ),
    BuiltIn(
        "rwl1-df",
        "reweighted l1 with dynamic filtering",
        PaperSettings,
        "papers._l1_rivals:Rwl1DfOnImages",
    ),
    BuiltIn(
        "dcs-amp", "dynamic message passing", PaperSettings, "papers._on_images:DcsAmpOnImages"
    ),
)
METHODS = {entry.name: entry for entry in _TABLE}
