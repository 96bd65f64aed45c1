"""Export every result under a folder, each to the same relative path in another."""

from collections.abc import Callable
from pathlib import Path

from mri_kfcs.core import InputError, log, naming_file
from mri_kfcs.io import detect

_SOUND_SUFFIXES = (".wav", ".flac", ".mp3", ".m4a", ".ogg", ".aif", ".aiff")


def export_folder(
    folder: Path,
    output: Path,
    suffix: str,
    recordings: Path | None,
    write: Callable[[Path, Path, Path | None], None],
) -> None:
    """Call `write(result, target, recording)` for each result, and go on past those that fail.

    Subjects often share the names of their scans, so each target keeps its result's folders.
    """
    if recordings and not recordings.is_dir():
        raise InputError(f"{recordings}: with a folder of results, --audio takes a folder too")
    files = sorted(p for p in folder.rglob("*") if p.suffix.lower() in (".h5", ".hdf5"))
    exported, failed = 0, 0
    for path in files:
        name = path.relative_to(folder)
        name = name.with_suffix("") if name.suffix == ".h5" else name  # so that no two are alike
        try:
            with naming_file(path):
                if path.is_file() and detect(path) == "result":
                    recording = _find_recording(recordings / name) if recordings else None
                    write(path, output / f"{name}{suffix}", recording)
                    exported += 1
        except InputError as error:
            log.warning("%s", error)
            failed += 1
    if failed:
        raise InputError(
            f"{folder}: {failed} of {exported + failed} results were not exported; see above"
        )
    if not exported:
        raise InputError(f"{folder}: there is no result under this folder; name another")


def _find_recording(name: Path) -> Path:
    """Return the one sound file whose path, without its suffix, is `name`."""
    beside = sorted(name.parent.iterdir()) if name.parent.is_dir() else []
    found = [p for p in beside if p.stem == name.name and p.suffix.lower() in _SOUND_SUFFIXES]
    if len(found) != 1:
        raise InputError(f"{len(found)} recordings are named like {name}.wav; provide just one")
    return found[0]
