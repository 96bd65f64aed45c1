"""Tables, pictures and pages made from results, and `compare`. None needs a screen."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.report._compare import compare
    from mri_kfcs.report._figures import (
        CURVES,
        draw_curve,
        draw_gating,
        draw_profile,
        plain,
        time_axis,
    )
    from mri_kfcs.report._pages import table, text, write_csv, write_page
    from mri_kfcs.report._picture import save_picture
    from mri_kfcs.report._summary import HEADINGS, METHOD_NOTE, in_words, summarise
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
