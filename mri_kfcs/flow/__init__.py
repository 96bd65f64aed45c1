"""Phase contrast: the velocity of a flow-encoded set, solved together with the first set."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.flow._velocity import Flow, Pair
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
