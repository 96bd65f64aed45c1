"""The five papers' experiments, run by `mri-kfcs reproduce`."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.experiments._catalogue import EXPERIMENTS
    from mri_kfcs.experiments._reproduce import reproduce
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
