"""From real-time images to the heartbeat and the breathing, and from those to one mean beat."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.gating._bins import MovedEncoding, binned
    from mri_kfcs.gating._registration import from_rest, register, trust_in
    from mri_kfcs.gating._signals import Gating, find_gating
    from mri_kfcs.gating._tuning import GATING
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
