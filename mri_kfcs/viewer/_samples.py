"""The plugin's sample data, simulated and reconstructed on the spot."""

import tempfile
from pathlib import Path

from mri_kfcs.pipeline import reconstruct
from mri_kfcs.simulation import simulate
from mri_kfcs.viewer._layers import LayerData, open_source
from mri_kfcs.viewer._reader import arranged


def heart() -> list[LayerData]:
    return _sample("heart")


def vocal_tract() -> list[LayerData]:
    return _sample("vocal-tract")


def _sample(name: str) -> list[LayerData]:
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    kspace, result = Path(folder.name, "kspace.h5"), Path(folder.name, "result.h5")
    simulate(name, kspace, coils=4, acceleration=6, frames=24)
    reconstruct(kspace, result, uncertainty=True)
    source = open_source(result)
    source.title, source.kspace = f"{name} phantom", kspace
    files = source.files.pop_all()
    source.files.enter_context(folder)  # goes after the file in it is closed
    source.files.push(files)
    return arranged(source)
