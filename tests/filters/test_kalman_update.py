import numpy as np
import pytest
from helpers import dft_matrix, nmse_db, noise

from mri_kfcs.core import Frame
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.filters.live._kalman_update import KalmanUpdate
from mri_kfcs.filters.live._spatial_prior import SpatialPrior
from mri_kfcs.operators import Wavelet
from mri_kfcs.operators._coils import Coils, SecondSet
from mri_kfcs.operators._encoding import cartesian_encoding
from mri_kfcs.operators._wavelets import WaveletFrame


def real_form(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def stacked(values):
    return np.concatenate([values.real.ravel(), values.imag.ravel()])


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("prior_strength", [0, 0.3])
def test_update_equals_the_dense_kalman_equations(coils, prior_strength, rng):
    shape = ny, nx = 9, 12
    wavelets = WaveletFrame(shape, levels=2, shifts=2)
    mask, maps = rng.random(shape) < 0.4, noise(rng, coils, *shape)
    maps /= np.linalg.norm(maps, axis=0)
    samples, prediction = 5 * noise(rng, coils, mask.sum()), noise(rng, *shape)
    phase = np.exp(1j * rng.random(shape)).astype("F")
    kspace_variance = rng.uniform(0.1, 3, shape).astype("f")
    motion = rng.uniform(0.05, 20, wavelets.coefficient_shape).astype("f")
    precision = prior_strength * rng.uniform(0.1, 1, motion.shape).astype("f")

    measurement = FullMeasurement.of(Frame(samples, shape, mask), Coils(maps))
    update = KalmanUpdate(wavelets, measurement, prediction[None], kspace_variance, phase)
    update.refine(np.ones_like(motion), SpatialPrior(phase**2, precision), 3)  # only a warm start
    update.refine(motion, SpatialPrior(phase, precision), 200)

    analysis = real_form(
        Wavelet(shape, levels=2, shifts=2, dtype=float).todense() * phase.conj().ravel()
    )
    fourier = np.kron(np.fft.fft(np.eye(ny), norm="ortho"), np.fft.fft(np.eye(nx), norm="ortho"))
    covariance = analysis.T * motion.ravel() @ analysis + real_form(
        fourier.conj().T * kspace_variance.ravel() @ fourier
    )
    sampled = np.kron(dft_matrix(ny), dft_matrix(nx))[mask.ravel()]
    encoding = real_form(np.vstack([sampled * coil.ravel() for coil in maps]))
    observe = np.vstack([encoding, np.sqrt(precision).reshape(-1, 1) * analysis])
    observed = np.concatenate([stacked(samples), np.zeros(precision.size)])
    gain = (
        covariance
        @ observe.T
        @ np.linalg.inv(observe @ covariance @ observe.T + np.eye(len(observe)))
    )
    expected = stacked(prediction) + gain @ (observed - observe @ stacked(prediction))
    assert nmse_db(stacked(update.mean), expected) < -80


def test_modified_cs_meets_its_optimality_conditions(rng):
    shape, weight = (16, 16), 0.2
    wavelets, basis = WaveletFrame(shape), Wavelet(shape)
    encoding = cartesian_encoding(Coils.uniform(shape), rng.random(shape) < 0.6)
    known = rng.random((1, *shape)) < 0.1
    back_projection = encoding.adjoint(encoding.forward(noise(rng, *shape)))
    image = modified_cs(encoding, back_projection, wavelets, known, weight, 1500)
    coefficients, gradient = basis @ image, basis @ (back_projection - encoding.normal(image))
    active = ~known[0] & (np.abs(coefficients) > 1e-3)
    assert active.sum() > 20
    assert np.abs(gradient[known[0]]).max() < 2e-3
    assert np.abs(gradient).max() < weight + 2e-3
    np.testing.assert_allclose(gradient[active], weight * np.sign(coefficients[active]), atol=5e-3)


@pytest.mark.parametrize("lines", [True, False])
def test_a_second_set_of_maps_adds_its_image_to_the_encoding(lines, rng):
    (ny, nx), rows = (9, 12), np.array([0, 1, 7])
    mask = np.broadcast_to(rng.random((ny, 1 if lines else nx)) < 0.6, (ny, nx))
    maps, second = noise(rng, 3, ny, nx), noise(rng, 3, 3, nx)
    encoding = cartesian_encoding(Coils(maps, SecondSet(rows, second, np.ones((3, nx)))), mask)
    sampled = np.kron(dft_matrix(ny), dft_matrix(nx))[mask.ravel()]
    onto = sampled.reshape(-1, ny, nx)[:, rows].reshape(len(sampled), -1)
    pairs = zip(maps, second, strict=True)
    dense = np.vstack([np.hstack([sampled * a.ravel(), onto * b.ravel()]) for a, b in pairs])
    solved_for = np.zeros((2, ny, nx), bool)
    solved_for[0] = solved_for[1, rows] = True
    image, samples = noise(rng, 2, ny, nx) * solved_for, noise(rng, 3, mask.sum())
    seen = dense @ image[solved_for]
    assert nmse_db(encoding.forward(image).ravel(), seen) < -100
    for ours, expected in (
        (encoding.normal(image), dense.conj().T @ seen),
        (encoding.adjoint_by_set(samples), dense.conj().T @ samples.ravel()),
    ):
        assert nmse_db(ours[solved_for], expected) < -100 and not ours[~solved_for].any()
