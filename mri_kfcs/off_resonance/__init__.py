"""The field map: from the image's phase or from two echoes, and only if it sharpens the image."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.off_resonance._tracker import FieldTracker
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
