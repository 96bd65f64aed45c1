"""All the frames of a window solved together, with the variances learned from their estimates.

Local low rank, second differences in time and more wavelet shifts add nothing to these terms.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._prediction import Predictor
from mri_kfcs.filters.live._spatial_prior import smooth_phase
from mri_kfcs.filters.offline._weights import add_weaker_components, to_weights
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

    Each frame has its E in `encodings`, and Eᴴ y in `back_projections`. In a `closed_loop`, the
    last frame leads into the first.
    """

    def __init__(
        self,
        wavelets: WaveletFrame,
        tuning: Tuning,
        encodings: Sequence[Encoding],
        back_projections: Iterable[Array],
        images: Array,
        closed_loop: bool,
    ) -> None:
        self.images = images
        self._wavelets = wavelets
        self._tuning = tuning
        self._change_count = len(images) if closed_loop else len(images) - 1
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
        self._change_weights = np.empty((self._change_count, count), np.float32)  # a
        self._low_rank_weights = np.empty((len(images), count), np.float32)  # b
        self._weighted_changes = np.zeros_like(self._unknowns)  # from each frame to the next
        self._cg_vectors = np.zeros((3, *self._unknowns.shape), images.dtype)

    def solve(self, rounds: int, extra_rounds: int = 0) -> Iterator[float]:
        """Reweight and solve `images` in place for this many `rounds`, yielding the share done.

        Up to `extra_rounds` follow while the images still change, as they do at a high SNR.
        """
        tuning, last_round = self._tuning, self._unknowns.copy()
        for round_ in range(rounds + extra_rounds):
            if round_ in tuning.joint_displacements_in:
                self._displacements = self._find_displacements()
            self._run_ahead(last_round)
            self._reweight()
            before = self._unknowns[::4].copy()  # these frames are enough to tell
            for step in self._conjugate_gradients():
                yield min((round_ + step / tuning.joint_steps) / rounds, 1)
            change = np.mean(np.abs(self._unknowns[::4] - before) ** 2)
            if round_ + 1 >= rounds and change < tuning.joint_settled:
                break
            # Cycle spinning, so that noise which happens to look like a wavelet is not kept.
            self._wavelets = self._wavelets.moved_by(2, 3)
        for image, vector in zip(self.images, self._unknowns, strict=True):
            image[:] = self._coils.unpack(vector)

    def _find_displacements(self) -> list[Array]:
        """Return the displacement (2, y, x) from each image so far to the next."""
        tuning, count = self._tuning, len(self.images)
        planes = [self._coils.split_packed(vector)[0] for vector in self._unknowns]
        predictor = Predictor(
            self._wavelets.shape, tuning.joint_displacement_window, tuning.joint_displacement_rounds
        )
        return parallel_map(
            lambda t: predictor.displacement_between(planes[t], planes[(t + 1) % count]),
            self._change_count,
        )

    def _run_ahead(self, last_round: Array) -> None:
        """Carry the images on as they have changed since `last_round`, and then update that.

        A faint event grows only as fast as its weights fall, and this momentum hastens both.
        """
        for image, earlier in zip(self._unknowns, last_round, strict=True):
            change = image - earlier
            earlier[:] = image
            accumulate(image, self._tuning.joint_momentum, change)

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
        self._learn_low_rank_weights()
        parallel_map(self._learn_change_weights, self._change_count)
        self._inverse_diagonals = self._invert_diagonals()

    def _learn_low_rank_weights(self) -> None:
        """Find the principal components U, weakest first, and the weights b of each."""
        tuning, coefficients, weights = self._tuning, self._scratch, self._low_rank_weights
        self._for_each_frame(lambda t: self._analyse(self._unknowns[t], coefficients[t]))
        self._components = np.linalg.eigh(coefficients @ coefficients.T)[1]  # (frame, component)
        _threaded_matmul(self._components.T, coefficients, weights)
        self._for_each_frame(lambda component: self._to_local_energy(weights[component]))
        add_weaker_components(weights)
        for row in weights[:-1]:
            to_weights(row, tuning.low_rank_penalty)
        still_wavelets, still_second_set = np.split(weights[-1], [self._wavelet_count])
        to_weights(
            still_wavelets, tuning.still_penalty.times(tuning.thickness(self._wavelets.shape))
        )
        to_weights(still_second_set, tuning.low_rank_penalty)

    def _learn_change_weights(self, t: int) -> None:
        """Find the weights a on the change from frame `t` to the next."""
        weights = self._change_weights[t]
        self._analyse(self._change_after(self._unknowns, t), weights)
        self._to_local_energy(weights)
        to_weights(weights, self._tuning.change_penalty)

    def _invert_diagonals(self) -> list[Array]:
        """Return, for each principal component, one over the system's diagonal in k-space."""
        differences = np.roll(self._components, -1, axis=0) - self._components
        roughness = np.sum(differences[: self._change_count] ** 2, axis=0)
        of_change = self._to_spectrum(self._change_weights.sum(axis=0)) / len(self.images)
        still = self._tuning.joint_still_share
        return [
            1 / (self._coverage + self._to_spectrum(weights) + (rough + still) * of_change)
            for weights, rough in zip(self._low_rank_weights, roughness, strict=True)
        ]

    def _to_spectrum(self, weights: Array) -> Array:
        """Return the diagonal in uncentred k-space of Wᴴ diag(weights) W."""
        return self._wavelets.variance_to_spectrum(weights[: self._wavelet_count])

    def _to_local_energy(self, coefficients: Array) -> None:
        """Replace each coefficient, in place, by the mean square of it and its neighbours."""
        self._wavelets.square_and_blur(coefficients[: self._wavelet_count])
        second_set = coefficients[self._wavelet_count :].reshape(-1, self._wavelets.shape[1], 2)
        second_set[:] = np.maximum(ndimage.uniform_filter(second_set**2, (3, 3, 2)), 0)

    def _precondition(self, residual: Array, out: Array) -> float:
        """Set `out` to the preconditioned `residual`, and return the inner product of the two.

        The system is nearly diagonal by principal component and point of k-space.
        """
        by_component = self._scratch[:, : 2 * residual.shape[1]]

        def divide_by_diagonal(component: int) -> None:
            """Divide one principal component's image by the system's diagonal in k-space."""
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
            """Begin `out` with these two terms, and leave the coefficients for the third."""
            out[t] = self._encodings[t].packed_normal(images[t])
            if t < self._change_count:
                self._analyse(self._change_after(images, t), coefficients[t])
                coefficients[t] *= self._change_weights[t]
                changes[t] = self._synthesise(coefficients[t])
                self._subtract_warped(out[t], changes[t], warp_adjoint, t)
            self._analyse(images[t], coefficients[t])

        def low_rank_term(piece: int) -> None:
            """Multiply one thread's share of the coefficients by U diag(b) Uᵀ, in place."""
            for left in range(piece * _BLOCK, coefficients.shape[1], _PIECES * _BLOCK):
                block = np.s_[:, left : left + _BLOCK]
                weighted = self._components.T @ coefficients[block]
                weighted *= self._low_rank_weights[block]
                np.matmul(self._components, weighted, out=coefficients[block])

        def sum_terms(t: int) -> float:
            """Complete a frame of `out`, and return its part of the inner product."""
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
