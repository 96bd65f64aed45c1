import numpy as np
import pylops
import pytest
import pywt
from helpers import dft_matrix, nmse_db, noise

from mri_kfcs import InputError
from mri_kfcs.operators import (
    CoilSensitivities,
    MaskedFourier,
    Sensing,
    SupportRestriction,
    Wavelet,
)

SHAPES = [(16, 16), (24, 40), (13, 21), (18, 7)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_every_operator_passes_the_complex_dot_test_and_keeps_its_type(shape, dtype, rng):
    mask, maps, support = rng.random(shape) < 0.4, noise(rng, 3, *shape), rng.random(shape) < 0.3
    for operator in (
        MaskedFourier(mask, dtype=dtype),
        MaskedFourier(mask, coils=3, dtype=dtype),
        CoilSensitivities(maps, dtype),
        Wavelet(shape, dtype=dtype),
        Wavelet(shape, shifts=4, dtype=dtype),
        SupportRestriction(support, dtype),
        Sensing(mask, dtype=dtype),
        Sensing(mask, maps, support=support, dtype=dtype),
        Sensing(mask, maps, wavelet=Wavelet(shape, shifts=2, dtype=dtype), dtype=dtype),
    ):
        x, y = (noise(rng, n).astype(dtype) for n in operator.shape[::-1])
        tolerance = 300 * np.finfo(dtype).eps * np.sqrt(x.size)
        assert abs(np.vdot(y, operator @ x) - np.vdot(operator.H @ y, x)) < tolerance
        assert (operator @ x).dtype == (operator.H @ y).dtype == dtype
        if dtype == np.complex128:
            assert pylops.utils.dottest(operator, complexflag=3)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(("family", "levels"), [("db4", 3), ("sym4", 1), ("db2", 2), ("haar", 3)])
def test_wavelet_agrees_with_pywavelets_at_every_shift(family, levels, rng):
    image = noise(rng, 24, 40)
    ours = Wavelet(image.shape, family, levels, shifts=3) @ image
    for shift in range(3):
        bands = pywt.wavedec2(np.roll(image, -shift, (0, 1)), family, "periodization", levels)
        np.testing.assert_allclose(
            ours[shift] * np.sqrt(3), pywt.coeffs_to_array(bands)[0], atol=1e-5
        )


@pytest.mark.parametrize("shape", [*SHAPES, (2, 3), (5, 4)])
def test_wavelet_is_square_and_unitary_at_any_size(shape):
    matrix = Wavelet(shape, levels=4, dtype=np.float64).todense()
    assert matrix.shape == (np.prod(shape),) * 2
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-10)


def test_shifted_wavelets_are_a_tight_frame(rng):
    image, frame = noise(rng, 131, 77), Wavelet((131, 77), shifts=4)
    np.testing.assert_allclose(frame.H @ (frame @ image), image, atol=1e-5)


@pytest.mark.parametrize("levels", [1, 2])
def test_sensing_is_the_papers_kronecker_matrix(levels, rng):
    def one_level(n):
        return np.vstack(pywt.dwt(np.eye(n), "db4", "periodization", axis=0))

    ny, nx = 16, 20
    synthesis = np.kron(one_level(ny).T, one_level(nx).T)
    if levels == 2:  # the second level acts on the first one's approximation alone
        corner = np.arange(ny * nx).reshape(ny, nx)[: ny // 2, : nx // 2].ravel()
        synthesis[:, corner] = synthesis[:, corner] @ np.kron(
            one_level(ny // 2).T, one_level(nx // 2).T
        )
    mask = rng.random((ny, nx)) < 0.3
    dense = (np.kron(dft_matrix(ny), dft_matrix(nx)) @ synthesis)[mask.ravel()]
    ours = Sensing(mask, wavelet=Wavelet((ny, nx), levels=levels))
    np.testing.assert_allclose(ours.todense(), dense, atol=1e-6)


def test_fourier_is_centred_at_odd_sizes(rng):
    mask = rng.random((7, 9)) < 0.5
    dense = np.kron(dft_matrix(7), dft_matrix(9))[mask.ravel()]
    np.testing.assert_allclose(MaskedFourier(mask).todense(), dense, atol=1e-6)


def test_pylops_solvers_recover_a_sparse_image(rng):
    mask, support = rng.random((24, 20)) < 0.6, rng.random((24, 20)) < 0.04
    truth = np.where(support, noise(rng, 24, 20), 0).ravel()
    sensing = Sensing(mask) @ pylops.Identity(truth.size, dtype="complex64")
    samples = sensing @ truth
    sparse = pylops.optimization.sparsity.fista(sensing, samples, niter=300, eps=2e-3, alpha=1.0)[0]
    assert nmse_db(sparse, truth) < -35
    known = pylops.optimization.basic.cgls(
        Sensing(mask, support=support), samples, niter=30, tol=1e-12
    )[0]
    assert nmse_db(known, truth[support.ravel()]) < -80


@pytest.mark.parametrize("family", ["bior2.2", "daub4"])
def test_other_wavelets_are_refused(family):
    with pytest.raises(InputError, match="not an orthogonal wavelet"):
        Wavelet((16, 16), family)
