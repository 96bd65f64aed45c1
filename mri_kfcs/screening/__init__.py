"""Let the data decide: which reading of a file fits them, and which of them are not signal."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.screening._agreement import Verdict, decide, disagreement
    from mri_kfcs.screening._outliers import bursts, lacks_echo, odd_repeats, unexplained
    from mri_kfcs.screening._screen import Screen
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
