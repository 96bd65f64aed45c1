"""Live reconstruction over the MRD streaming protocol."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.server._server import Server
    from mri_kfcs.server._settings import LIVE_READ_OPTIONS, ServerSettings
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
