"""The plugin's sample data, simulated and reconstructed on the spot."""

import tempfile
import weakref
from pathlib import Path

from mri_kfcs.pipeline import reconstruct
from mri_kfcs.simulation import simulate
from mri_kfcs.viewer._layers import LayerData, main_layers, open_panels
from mri_kfcs.viewer._reader import SOURCE


def heart() -> list[LayerData]:
    return _sample("heart")


def vocal_tract() -> list[LayerData]:
    return _sample("vocal-tract")


def _sample(name: str) -> list[LayerData]:
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    kspace, result = Path(folder.name, "kspace.h5"), Path(folder.name, "result.h5")
    simulate(name, kspace, coils=4, acceleration=6, frames=24)
    reconstruct(kspace, result, uncertainty=True)
    panels = open_panels(result)
    weakref.finalize(panels, folder.cleanup)
    layers = main_layers(panels, name)
    for _, options, _ in layers:
        options["metadata"][SOURCE] = str(kspace)
    return layers
