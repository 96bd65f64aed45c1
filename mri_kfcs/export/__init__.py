"""Results in other programs' formats: one module a format."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.export._export import export_result, save_result
    from mri_kfcs.export._gif import save_cine, still_picture
    from mri_kfcs.export._mrd import mrd_header, mrd_image
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
