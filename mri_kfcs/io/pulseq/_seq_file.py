"""The text of a .seq file: its version, its extensions, and the blocks that pypulseq reads.

pypulseq 1.5.0 rejects every extension and label that it does not know. So those are read here, and
it is given the rest of the file.
"""

import io
import re
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mri_kfcs.core import Array, Doubt, InputError, parsing

Sections = dict[str, list[list[str]]]  # by heading, the words of each line

MAX_SAMPLES = 2**27  # a coil; five minutes of spokes have half as many
_MAX_SHAPE_POINTS = 2**24
_BINARY_SIGNATURE = b"\x01pulseq\x02"
_OLDEST, _WHOLLY_READ, _NEWEST = (1, 2, 0), (1, 4, 0), (1, 5, 1)  # formats
_KNOWN_EXTENSIONS = ("TRIGGERS", "LABELSET", "LABELINC", "DELAYS", "ROTATIONS", "RF_SHIMS")
_EXTENSION_COLUMN = 7  # of a block
_INPUT_TRIGGER = "2"  # the type of a trigger that is waited for, where 1 is an output


@dataclass(frozen=True)
class SeqFile:
    """What a .seq file says. The arrays have an entry for each block."""

    sequence: Any  # pypulseq's Sequence, without extensions
    labels: dict[str, Array]  # the value that each label has once the block has set it
    rotations: Array  # (block, 3, 3): of its gradients
    waits_for_trigger: Array
    is_soft_delay: Array  # whether its length is set at the scanner
    notes: tuple[str, ...]


def read_seq_file(path: Path) -> SeqFile:
    """Read a Pulseq file of any text format from 1.2.0 to 1.5.1, or refuse it with the cause."""
    raw = path.read_bytes()
    if raw.startswith(_BINARY_SIGNATURE):
        raise InputError("this is Pulseq's binary format, which is not read; write it as text")
    sections = _split_sections(raw.decode("utf-8-sig", errors="replace"))
    with _parsing_version(_read_version(sections)):
        notes = _check_extensions(sections)
        _check_sizes(sections)
        events = _extension_events(sections)
        blocks = len(sections["[BLOCKS]"])
        triggers = [block for block, row in events["TRIGGERS"] if row[0] == _INPUT_TRIGGER]
        return SeqFile(
            _read_by_pypulseq(sections),
            _running_labels(events, blocks),
            _rotation_matrices(events["ROTATIONS"], blocks),
            np.isin(np.arange(blocks), triggers),
            np.isin(np.arange(blocks), [block for block, _ in events["DELAYS"]]),
            notes,
        )


def _split_sections(text: str) -> Sections:
    """Cut a file into its sections, each under a heading such as [RF] or extension LABELSET 1."""
    sections: Sections = {}
    rows: list[list[str]] = []
    for line in text.splitlines():
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if words[0].startswith("[") or words[0] == "extension":
            rows = sections.setdefault(" ".join(words), [])
        else:
            rows.append(words)
    return sections


def _read_version(sections: Sections) -> tuple[int, ...]:
    """Return the file's format as (major, minor, revision), and refuse one that is not read."""
    with parsing("the Pulseq sequence"):
        if "[BLOCKS]" in sections and "[VERSION]" not in sections:
            version: tuple[int, ...] = (1, 0, 0)  # as the specification has it
        else:
            stated = {name: re.split(r"\D", value)[0] for name, value in sections["[VERSION]"]}
            version = tuple(int(stated[name]) for name in ("major", "minor", "revision"))
    if not _OLDEST[:2] <= version[:2] <= _NEWEST[:2]:
        raise _version_error(version)
    return version


@contextmanager
def _parsing_version(version: tuple[int, ...]) -> Iterator[None]:
    """Put a failure to parse down to the file's `version` if that is old or new, or to damage.

    pypulseq fails on some valid files of the old formats.
    """
    with parsing("the Pulseq sequence"):
        try:
            yield
        except InputError:
            raise
        except Exception:
            if _WHOLLY_READ <= version <= _NEWEST:
                raise
            raise _version_error(version) from None


def _version_error(version: tuple[int, ...]) -> InputError:
    """Make the refusal of a file whose format has this `version`."""
    own, oldest, newest = (".".join(map(str, each)) for each in (version, _WHOLLY_READ, _NEWEST))
    return InputError(
        f"this file of Pulseq format {own} cannot be read; write the sequence in a format from "
        f"{oldest} to {newest}"
    )


def _check_extensions(sections: Sections) -> tuple[str, ...]:
    """Refuse an unknown extension that the file requires, and return a warning for any other."""
    definitions = {name: values for name, *values in sections.get("[DEFINITIONS]", [])}
    for name in definitions.get("RequiredExtensions", []):
        if name not in _KNOWN_EXTENSIONS:
            raise InputError(
                f"the sequence requires the Pulseq extension {name[:40]}, which is not read; "
                "write it without that"
            )
    names = (heading.split()[1] for heading in sections if heading.startswith("extension"))
    return tuple(
        Doubt(f"the .seq has the extension {name[:40]}, which is unknown and is ignored")
        for name in names
        if name not in _KNOWN_EXTENSIONS
    )


def _check_sizes(sections: Sections) -> None:
    """Refuse a sequence that claims more samples than any scan has, before they are allocated."""
    lengths = {row[0]: abs(float(row[1])) for row in sections.get("[ADC]", [])}
    samples = sum(lengths.get(row[6], 0) for row in sections["[BLOCKS]"])
    shapes = sections.get("[SHAPES]", [])
    points = sum(abs(float(row[1])) for row in shapes if row[0] == "num_samples")
    for count, what, limit in (
        (samples, "samples", MAX_SAMPLES),
        (points, "points in its shapes", _MAX_SHAPE_POINTS),
    ):
        if not count <= limit:
            raise InputError(
                f"the sequence claims {count:,.0f} {what}, past the limit of {limit:,}; "
                "pass the .seq that was played, or split the scan"
            )


def _extension_events(sections: Sections) -> dict[str, list[tuple[int, list[str]]]]:
    """List, for each known extension, the blocks that use it and the values that each gives it."""
    tables = {}
    for heading, rows in sections.items():
        if heading.startswith("extension"):
            _, name, number = heading.split()
            tables[int(number)] = name, {int(row[0]): row[1:] for row in rows}
    links = {int(row[0]): tuple(map(int, row[1:])) for row in sections.get("[EXTENSIONS]", [])}
    events: dict[str, list[tuple[int, list[str]]]] = {name: [] for name in _KNOWN_EXTENSIONS}
    for block, row in enumerate(sections["[BLOCKS]"]):
        link = int(row[_EXTENSION_COLUMN]) if len(row) > _EXTENSION_COLUMN else 0
        followed = set()
        while link:
            if link in followed:
                raise ValueError("the list of a block's extensions is a loop")
            followed.add(link)
            kind, reference, link = links[link]
            name, table = tables[kind]
            if name in events:
                events[name].append((block, table[reference]))
    return events


def _running_labels(events: dict[str, list[tuple[int, list[str]]]], count: int) -> dict[str, Array]:
    """Return each label's value in each of `count` blocks. A block sets first, and then adds."""
    labels = {}
    for name in {row[1] for _, row in events["LABELSET"] + events["LABELINC"]}:
        added, set_to, is_set = np.zeros((3, count), int)
        for block, (value, label) in events["LABELINC"]:
            added[block] += int(value) if label == name else 0
        for block, (value, label) in events["LABELSET"]:
            if label == name:
                set_to[block], is_set[block] = int(value), 1
        last_set = np.maximum.accumulate(is_set * np.arange(count))
        total = np.cumsum(added)
        labels[name] = set_to[last_set] + total - (total - added)[last_set]
    return labels


def _rotation_matrices(events: list[tuple[int, list[str]]], count: int) -> Array:
    """Return the rotation (3, 3) of each of `count` blocks, from the quaternions of some."""
    quaternions = np.tile([1.0, 0, 0, 0], (count, 1))
    for block, values in events:
        quaternions[block] = np.array(values, float)
    return Rotation.from_quat(quaternions, scalar_first=True).as_matrix()


def _read_by_pypulseq(sections: Sections) -> Any:
    """Return pypulseq's Sequence of the sections, less the extensions."""
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        import pypulseq  # it loads a plotting library

        path = Path(folder, "plain.seq")
        path.write_bytes("\n".join(_plain_lines(sections)).encode("ascii", errors="replace"))
        sequence = pypulseq.Sequence()
        try:
            sequence.read(str(path), remove_duplicates=False)
        except Exception as error:
            # pypulseq does not close a file that it rejects, and only the traceback still holds it.
            traceback.clear_frames(error.__traceback__)
            raise
        return sequence


def _plain_lines(sections: Sections) -> Iterator[str]:
    """Yield the lines of a file with no extensions, spaced as pypulseq expects them."""
    for heading, rows in sections.items():
        if not rows or heading.startswith(("extension", "[EXTENSIONS]", "[SIGNATURE]")):
            continue
        yield heading
        for words in rows:
            if heading == "[BLOCKS]" and len(words) > _EXTENSION_COLUMN:
                words = [*words[:_EXTENSION_COLUMN], "0"]
            if words[0] == "shape_id":
                yield ""
            yield " ".join(words)
        yield "\n"
