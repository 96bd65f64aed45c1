import h5py
import numpy as np
import pylops
import pytest
from helpers import nmse_db, noise

import mri_kfcs
from mri_kfcs.operators import NonuniformFourier
from mri_kfcs.operators._coils import Coils
from mri_kfcs.operators._nufft import TrajectoryEncoding


def test_nufft_and_its_toeplitz_form_agree_with_the_dense_sum(rng):
    shape, points = (11, 14), rng.uniform(-0.5, 0.5, (90, 2))
    y, x = (np.indices(shape).reshape(2, -1).T - [5, 7]).T
    dense = np.exp(-2j * np.pi * (np.outer(points[:, 0], y) + np.outer(points[:, 1], x))) / np.sqrt(
        154
    )
    operator = NonuniformFourier(points, shape, dtype=complex)
    np.testing.assert_allclose(operator.todense(), dense, atol=1e-8)
    assert pylops.utils.dottest(operator, complexflag=3)
    maps, image = noise(rng, 2, *shape), noise(rng, *shape)
    encoding = np.vstack([dense * coil.ravel() for coil in maps])
    normal = TrajectoryEncoding(Coils(maps), points).normal(image)
    assert nmse_db(normal.ravel(), encoding.conj().T @ encoding @ image.ravel()) < -70


@pytest.mark.parametrize("kind", ["radial", "spiral"])
def test_non_cartesian_series(kind, tmp_path):
    path = tmp_path / "in.h5"
    mri_kfcs.simulate("heart", path, mask=kind, size=48, frames=8, coils=4, acceleration=6)
    error = {
        method: mri_kfcs.reconstruct(path, method=method).metrics["nmse_db"][4:].mean()
        for method in ("kf-modcs", "cs", "view-sharing", "zero-filled")
    }
    assert error["kf-modcs"] + 2 < min(error["cs"], error["view-sharing"])
    assert max(error["cs"], error["view-sharing"]) < error["zero-filled"] < -3
    with h5py.File(path) as file:
        kspace, points, truth = (file[name][()] for name in ("kspace", "trajectory", "truth"))
    blind = mri_kfcs.reconstruct(kspace, trajectory=points, matrix=(48, 48)).image
    assert nmse_db(np.abs(blind[4:]), np.abs(truth[4:])) < error["view-sharing"] - 2
    live = mri_kfcs.Reconstructor(matrix=(48, 48), trajectory_units="radians")
    for time in range(3):
        assert (
            nmse_db(
                live.step(kspace[time], trajectory=2 * np.pi * points[time].astype(float)).image,
                blind[time],
            )
            < -60
        )
