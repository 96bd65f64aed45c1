"""The table of methods and their settings. Flags, forms and the stored record derive from it."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from mri_kfcs.core import Settings, setting

if TYPE_CHECKING:
    from mri_kfcs.filters._method import FullMethod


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


@dataclass(frozen=True)
class MethodEntry:
    """One row of the table of methods."""

    summary: str
    settings: type[MethodSettings]
    home: str  # "module:class" under mri_kfcs.filters, loaded when the method is run

    def load(self) -> "type[FullMethod]":
        """Import the method's class."""
        return resolve_name(f"mri_kfcs.filters.{self.home}")


DEFAULT_METHOD = "kf-modcs"
USUAL_METHODS = (DEFAULT_METHOD, "cs", "view-sharing", "zero-filled")  # in a comparison
METHODS = {
    "kf-modcs": MethodEntry("derived from KF-ModCS", KfModCsSettings, "_default:DefaultMethod"),
    "cs": MethodEntry("l1-wavelet CS of each frame alone", CsSettings, "_baselines:PerFrameCs"),
    "view-sharing": MethodEntry(
        "latest sample in each gap", MethodSettings, "_baselines:ViewSharing"
    ),
    "zero-filled": MethodEntry("zeros in each gap", MethodSettings, "_baselines:ZeroFilled"),
    "kf-modcs-exact": MethodEntry(
        "the KF-ModCS paper's Algorithm 3", TrackerSettings, "papers._algorithm_3:KfModCsExact"
    ),
    "kf-cs": MethodEntry("the same with plain CS", TrackerSettings, "papers._algorithm_3:KfCs"),
    "ls-cs": MethodEntry(
        "CS on the least-squares residual", TrackerSettings, "papers._algorithm_3:LsCs"
    ),
    "modcs": MethodEntry("modified-CS", PaperSettings, "papers._l1_rivals:ModCsOnImages"),
    "bpdn-df": MethodEntry(
        "BPDN with dynamic filtering", PaperSettings, "papers._l1_rivals:BpdnDfOnImages"
    ),
    "rwl1-df": MethodEntry(
        "reweighted l1 with dynamic filtering", PaperSettings, "papers._l1_rivals:Rwl1DfOnImages"
    ),
    "dcs-amp": MethodEntry(
        "dynamic message passing", PaperSettings, "papers._on_images:DcsAmpOnImages"
    ),
}
