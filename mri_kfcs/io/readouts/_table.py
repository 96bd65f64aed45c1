"""The table of a file's readouts: which are imaging, ACS and noise, and when each was taken."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError, suggest
from mri_kfcs.io.readouts._grid import sample_power
from mri_kfcs.io.readouts._misfiled import find_flagged_image_lines
from mri_kfcs.io.readouts._readouts import (
    COUNTERS,
    IMAGE,
    KINDS,
    NOISE,
    NOISE_READOUTS,
    PARTITION,
    REFERENCE,
    SPARE_COUNTERS,
    Load,
    classify,
    counter,
)
from mri_kfcs.screening import lacks_echo

_COMPARED = 7  # readouts from the middle of a scan, which show how strong an echo is


@dataclass
class Table:
    """`heads` lists every readout in the order acquired, and `load` fetches some by their rows."""

    heads: Array
    load: Load
    imaging: Array  # the rows of each kind
    reference: Array
    noise: Array
    skipped: Counter[str]  # the others, counted by kind
    _selected: Array  # a mask of the rows, of any kind, that --select allows

    @classmethod
    def of(cls, heads: Array, load: Load, select: str | None) -> "Table":
        """Classify readouts by their flags. `select` is the text of --select."""
        kinds = classify(heads)
        names = KINDS[kinds]
        image, reference, noise = (np.flatnonzero(names == k) for k in (IMAGE, REFERENCE, NOISE))
        others = np.sort(kinds[~np.isin(names, (IMAGE, REFERENCE, NOISE))])
        if not len(image):
            raise InputError(
                "there are no imaging readouts; this may be an adjustment or noise scan, "
                "so choose another"
            )
        selected = _chosen_by(select, heads)
        if not len(imaging := image[selected[image]]):
            raise InputError(f"no imaging readout has {select}; `mri-kfcs info` lists the series")
        early_noise = noise[noise < image[0]][-NOISE_READOUTS:]
        skipped = Counter(map(str, KINDS[others]))
        skipped["not selected"] = len(image) - len(imaging)
        skipped["late or surplus noise"] = len(noise) - len(early_noise)
        return cls(heads.copy(), load, imaging, reference, early_noise, +skipped, selected)

    def encoding_space(self) -> int:
        """Return the encoding of the imaging readouts, and refuse mixed encodings or coils."""
        heads = self.heads[self.imaging]
        for name, column in (("encoding", "encoding_space_ref"), ("channels", "active_channels")):
            values, owner = np.unique(heads[column], return_inverse=True)
            if len(values) > 1:
                samples = heads["number_of_samples"].astype(int) * heads["active_channels"]
                main = values[np.bincount(owner, samples).argmax()]
                raise InputError(
                    f"imaging readouts differ in {name} ({', '.join(map(str, values[:8]))}); "
                    f"for those with the most samples, pass --select {name}={main}"
                )
        return int(heads["encoding_space_ref"][0])

    def adopt_flagged_lines(self, note: Callable[[str], None]) -> None:
        """Count as imaging the lines that have another flag, but fill every frame's hole."""
        others = np.flatnonzero(self._selected & (KINDS[classify(self.heads)] != IMAGE))
        found, notes = find_flagged_image_lines(self.heads[self.imaging], self.heads[others])
        rows = others[found]
        self.imaging, self.reference = (
            np.union1d(self.imaging, rows),
            np.setdiff1d(self.reference, rows),
        )
        self.skipped -= Counter(map(str, KINDS[classify(self.heads[rows])]))
        for text in notes:
            note(text)

    def skip_leading_noise(self, note: Callable[[str], None]) -> None:
        """Leave out the first non-Cartesian readouts if they hold no echo, as noise scans do not.

        Counted as spokes, they would turn the angles and shift the frames.
        """
        rows, count = self.imaging, 0
        if np.ptp(counter(self.heads[rows], PARTITION)):
            return  # outer partitions may hold no echo
        middle = self.load(rows[len(rows) // 2 :][:_COMPARED])
        usual = float(np.median([sample_power(readout).max(initial=0) for readout in middle]))
        while count < len(rows) // 2 and lacks_echo(
            sample_power(self.load(rows[[count]])[0]), usual
        ):
            count += 1
        if count:
            self.imaging = rows[count:]
            note(
                Doubt(
                    f"the first {count} readout(s) have no echo, as unflagged noise scans have "
                    "not, and are left out"
                )
            )


def _chosen_by(text: str | None, heads: Array) -> Array:
    """Return a mask of the readouts that the `text` of --select chooses."""
    columns = {name: counter(heads, name) for name in (*COUNTERS, *SPARE_COUNTERS, "average")}
    columns |= {"encoding": heads["encoding_space_ref"], "channels": heads["active_channels"]}
    chosen = np.ones(len(heads), bool)
    for term in text.split(",") if text else ():
        found = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,5})\s*", term)
        if not found or found[1] not in columns:
            remedy = suggest(found[1], columns) if found else "write it as contrast=0,set=1"
            raise InputError(f"--select has the term {term!r}; {remedy}")
        chosen &= columns[found[1]].astype(int) == int(found[2])
    return chosen
