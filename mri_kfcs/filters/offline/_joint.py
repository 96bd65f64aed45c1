"""All the frames of a window solved together, with the variances learned from their estimates.

Local low rank, second differences in time and more wavelet shifts add nothing to these terms.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._spatial_prior import smooth_phase
from mri_kfcs.kernels import fft2, ifft2, parallel_map, warp, warp_adjoint
from mri_kfcs.operators import Encoding, WaveletFrame
from mri_kfcs.solvers import accumulate

_BLOCK = 1024  # coefficients that are transformed along time at once, within the cache
_PIECES = 8  # that such work is cut into, whatever the number of threads


class JointProblem:
    """The reweighted least-squares problem of all the images x (frame, set, y, x) of a window.

        Σ ‖y - E x‖² + Σ a |W (x - warped x of the frame before)|² + Σ b |Uᵀ W x|²

    The second term is like motion-compensated temporal total variation. The third is a low-rank
    prior, in which U holds the series' principal components in time. Each a and b falls with the
    local energy of its own coefficient, so whatever the data show, however briefly, is left alone.

    Each frame has its E in `encodings`, and Eᴴ y in `back_projections`. The `displacements` lead
    from each frame to the next; one for the last frame closes the loop.
    """

    def __init__(
        self,
        wavelets: WaveletFrame,
        tuning: Tuning,
        encodings: Sequence[Encoding],
        back_projections: Iterable[Array],
        images: Array,
        displacements: Sequence[Array],
    ) -> None:
        self.images = images
        self._wavelets = wavelets
        self._tuning = tuning
        self._displacements = displacements
        self._encodings = encodings
        self._coils = coils = encodings[0].coils
        self._back_projections = [coils.pack(image) for image in back_projections]
        self._unknowns = np.array([coils.pack(image) for image in images])  # x, (frame, pixel)
        self._coverage = np.mean([e.solver_coverage for e in encodings], axis=0)
        self._phase = smooth_phase(images[:, 0].mean(axis=0), tuning.phase_cycles)
        # A frame's coefficients are its wavelet ones, and then the second set's pixels.
        self._wavelet_count = int(np.prod(wavelets.coefficient_shape))
        count = self._wavelet_count + 2 * np.count_nonzero(self._coils.unknown_pixels[1:])
        self._scratch = np.empty((len(images), count), np.float32)
        self._change_weights = np.empty((len(displacements), count), np.float32)  # a
        self._low_rank_weights = np.empty((len(images), count), np.float32)  # b
        self._weighted_changes = np.zeros_like(self._unknowns)  # from each frame to the next
        self._cg_vectors = np.zeros((3, *self._unknowns.shape), images.dtype)

    def solve(self, rounds: int) -> Iterator[float]:
        """Reweight and solve `images` in place until they settle, yielding the share done."""
        before = np.empty_like(self._unknowns)
        for round_ in range(rounds):
            before[:] = self._unknowns
            self._reweight()
            for step in self._conjugate_gradients():
                yield (round_ + step / self._tuning.joint_steps) / rounds
            if self._has_settled(before):
                break
        for image, vector in zip(self.images, self._unknowns, strict=True):
            image[:] = self._coils.unpack(vector)

    def _has_settled(self, before: Array) -> bool:
        """Tell whether even the busiest pixels have changed little since the images `before`."""
        changes = (np.abs(old - new) ** 2 for old, new in zip(before, self._unknowns, strict=True))
        by_pixel = np.asarray(sum(changes)) / len(before)
        return np.quantile(by_pixel, self._tuning.settled_quantile) < self._tuning.settled_change

    def _conjugate_gradients(self) -> Iterator[int]:
        """Improve the images by preconditioned conjugate gradients, yielding before each step."""
        images, each_frame = self._unknowns, self._for_each_frame
        residual, direction, product = self._cg_vectors
        self._apply_system(images, product)
        each_frame(lambda t: np.subtract(self._back_projections[t], product[t], out=residual[t]))
        squared_norm = np.inf
        for step in range(self._tuning.joint_steps):
            yield step
            previous = squared_norm
            squared_norm = self._precondition(residual, product)
            if not squared_norm > 1e-12 * images.size:
                break
            momentum = squared_norm / previous
            each_frame(lambda t, k=momentum: accumulate(direction[t], 1, product[t], k))
            length = squared_norm / self._apply_system(direction, product)
            each_frame(lambda t, k=length: accumulate(images[t], k, direction[t]))
            each_frame(lambda t, k=length: accumulate(residual[t], -k, product[t]))

    def _for_each_frame(self, task: Callable[..., object]) -> list:
        """Call `task` with the index of each frame, in threads, and return the results."""
        return parallel_map(task, len(self.images))

    def _reweight(self) -> None:
        """Learn U, a and b from the images so far, and the preconditioner that suits them."""
        tuning, coefficients, images = self._tuning, self._scratch, self._unknowns
        self._for_each_frame(lambda t: self._analyse(images[t], coefficients[t]))
        self._components = np.linalg.eigh(coefficients @ coefficients.T)[1]  # U, (frame, component)
        np.matmul(self._components.T, coefficients, out=self._low_rank_weights)
        self._for_each_frame(
            lambda t: self._to_weights(self._low_rank_weights[t], tuning.low_rank_weight)
        )

        def weigh_change(t: int) -> None:
            self._analyse(self._change_after(images, t), self._change_weights[t])
            self._to_weights(self._change_weights[t], tuning.change_weight)

        parallel_map(weigh_change, len(self._displacements))
        self._inverse_diagonals = self._invert_diagonals()

    def _invert_diagonals(self) -> list[Array]:
        """Return, for each principal component, one over the system's diagonal in k-space."""
        differences = np.roll(self._components, -1, axis=0) - self._components
        roughness = np.sum(differences[: len(self._displacements)] ** 2, axis=0)
        of_change = self._to_spectrum(self._change_weights.sum(axis=0)) / len(self.images)
        still = self._tuning.joint_still_share
        return [
            1 / (self._coverage + self._to_spectrum(weights) + (rough + still) * of_change)
            for weights, rough in zip(self._low_rank_weights, roughness, strict=True)
        ]

    def _to_spectrum(self, weights: Array) -> Array:
        """Return the diagonal in uncentred k-space of Wᴴ diag(weights) W."""
        return self._wavelets.variance_to_spectrum(weights[: self._wavelet_count])

    def _to_weights(self, coefficients: Array, scale: float) -> None:
        """Replace each coefficient, in place, by scale / (its local energy + a floor)^power."""
        self._wavelets.square_and_blur(coefficients[: self._wavelet_count])
        second_set = coefficients[self._wavelet_count :].reshape(-1, self._wavelets.shape[1], 2)
        second_set[:] = np.maximum(ndimage.uniform_filter(second_set**2, (3, 3, 2)), 0)
        coefficients += self._tuning.joint_floor
        coefficients **= -self._tuning.joint_power
        coefficients *= scale

    def _precondition(self, residual: Array, out: Array) -> float:
        """Set `out` to the preconditioned `residual`, and return the inner product of the two.

        The system is nearly diagonal by principal component and point of k-space.
        """
        by_component = self._scratch[:, : 2 * residual.shape[1]]

        def divide_by_diagonal(component: int) -> None:
            plane, _ = self._coils.split_packed(by_component[component].view(np.complex64))
            spectrum = fft2(plane)
            spectrum *= self._inverse_diagonals[component]
            plane[:] = ifft2(spectrum, overwrite=True)

        _threaded_matmul(self._components.T, residual.view(np.float32), by_component)
        self._for_each_frame(divide_by_diagonal)
        _threaded_matmul(self._components, by_component, out.view(np.float32))
        return sum(self._for_each_frame(lambda t: float(np.vdot(residual[t], out[t]).real)))

    def _apply_system(self, images: Array, out: Array) -> float:
        """Set `out` to the system's matrix times `images`, and return their inner product."""
        coefficients, changes = self._scratch, self._weighted_changes

        def data_and_change_terms(t: int) -> None:
            out[t] = self._encodings[t].packed_normal(images[t])
            if t < len(self._displacements):
                self._analyse(self._change_after(images, t), coefficients[t])
                coefficients[t] *= self._change_weights[t]
                changes[t] = self._synthesise(coefficients[t])
                self._subtract_warped(out[t], changes[t], warp_adjoint, t)
            self._analyse(images[t], coefficients[t])

        def low_rank_term(piece: int) -> None:
            for left in range(piece * _BLOCK, coefficients.shape[1], _PIECES * _BLOCK):
                block = np.s_[:, left : left + _BLOCK]
                weighted = self._components.T @ coefficients[block]
                weighted *= self._low_rank_weights[block]
                np.matmul(self._components, weighted, out=coefficients[block])

        def sum_terms(t: int) -> float:
            out[t] += self._synthesise(coefficients[t])
            out[t] += changes[t - 1]
            return float(np.vdot(images[t], out[t]).real)

        self._for_each_frame(data_and_change_terms)
        parallel_map(low_rank_term, _PIECES)
        return sum(self._for_each_frame(sum_terms))

    def _change_after(self, images: Array, t: int) -> Array:
        """Return the packed image after frame `t`, less that of frame `t` warped to it."""
        change = images[(t + 1) % len(images)].copy()
        self._subtract_warped(change, images[t], warp, t)
        return change

    def _subtract_warped(self, total: Array, image: Array, move: Callable, t: int) -> None:
        """Subtract a packed `image` from `total`, once `move` has warped it as frame `t` moves.

        What folds over is not warped, since the displacements are those of the first set.
        """
        total_first, total_second = self._coils.split_packed(total)
        first, second = self._coils.split_packed(image)
        total_first -= move(first, self._displacements[t])
        total_second -= second

    def _analyse(self, image: Array, out: Array) -> None:
        """Set `out` to a packed image's wavelet coefficients, then its second set's pixels."""
        wavelet = out[: self._wavelet_count].reshape(self._wavelets.coefficient_shape)
        first, second = self._coils.split_packed(image)
        self._wavelets.analyse(first, self._phase, out=wavelet)
        out[self._wavelet_count :] = second.view(np.float32).ravel()

    def _synthesise(self, coefficients: Array) -> Array:
        """Return the packed image of a vector of coefficients: the adjoint of `_analyse`."""
        wavelet = coefficients[: self._wavelet_count].reshape(self._wavelets.coefficient_shape)
        first = self._wavelets.synthesise(wavelet, self._phase).ravel()
        second = coefficients[self._wavelet_count :].view(np.complex64)
        return np.concatenate([first, second]) if len(second) else first


def _threaded_matmul(matrix: Array, rows: Array, out: Array) -> None:
    """Set `out` to matrix @ rows, with the columns shared out between threads."""
    edges = np.linspace(0, rows.shape[1], _PIECES + 1).astype(int)
    pieces = [np.s_[:, left:right] for left, right in pairwise(edges)]
    parallel_map(lambda i: np.matmul(matrix, rows[pieces[i]], out=out[pieces[i]]), _PIECES)
