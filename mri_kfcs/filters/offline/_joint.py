"""All the frames of a window solved together, with the variances learned from their estimates.

Local low rank, second differences in time and more wavelet shifts add nothing to these terms.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Real
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._prediction import Predictor
from mri_kfcs.filters.live._spatial_prior import smooth_phase
from mri_kfcs.filters.offline._weights import add_weaker_components, to_weights
from mri_kfcs.kernels import parallel_map, warp, warp_adjoint
from mri_kfcs.operators import Encoding, WaveletFrame
from mri_kfcs.solvers import accumulate, conjugate_gradient

_PIECES = 8  # that a transform along time is cut into, whatever the number of threads
_NEXT_BASIS = 3, 5  # pixels by which the wavelets move in a round; odd, so that the finest do


class JointProblem:
    """The reweighted least-squares problem of all the images x (frame, set, y, x) of a window.

        Σ ‖y - E x‖² + Σ a |W (x - warped x of the frame before)|² + Σ b |Uᵀ W x|²

    The second term is like motion-compensated temporal total variation. The third is a low-rank
    prior, in which U holds the series' principal components in time. Each a and b falls with the
    local energy of its own coefficient, so whatever the data show, however briefly, is left alone.

    W is one orthonormal basis, and each round solves for the coefficients Uᵀ W x. In those the
    priors are nearly diagonal, so two steps of conjugate gradients are enough. Between rounds the
    basis moves (cycle spinning), so that noise which happens to look like a wavelet is not kept.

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
        self._phase = smooth_phase(images[:, 0].mean(axis=0), tuning.phase_cycles)
        # A frame's coefficients are its wavelet ones, and then the second set's pixels.
        self._wavelet_count = int(np.prod(wavelets.coefficient_shape))
        self._coverage = self._coverage_of_coefficients()
        shape = len(images), len(self._coverage)
        self._by_frame = np.empty(shape, np.float32)  # coefficients, on their way to or from U
        self._change_weights = np.empty((self._change_count, shape[1]), np.float32)  # a
        self._low_rank_weights = np.empty(shape, np.float32)  # b
        self._weighted_changes = np.zeros_like(self._unknowns)  # from each frame to the next
        self._direction = np.empty_like(self._unknowns)  # of a step, as images

    def solve(self, rounds: int, extra_rounds: int = 0) -> Iterator[float]:
        """Reweight and solve `images` in place for this many `rounds`, yielding the share done.

        Up to `extra_rounds` follow while the images still change, as they do at a high SNR.
        """
        tuning, last_round = self._tuning, self._unknowns.copy()
        change = np.zeros_like(last_round[::4])  # these frames are enough to tell
        for round_ in range(rounds + extra_rounds):
            yield min(round_, rounds - 0.5) / rounds
            if round_ in tuning.joint_displacements_in:
                self._displacements = self._find_displacements()
            self._run_ahead(last_round)
            coefficients = self._reweight()
            yield min(round_ + 0.5, rounds - 0.5) / rounds
            self._improve(coefficients)
            # What a move of the basis changes does not go on from one round to the next.
            previous, change = change, self._unknowns[::4] - last_round[::4]
            drift = np.vdot(previous, change).real / change.size
            if round_ + 1 >= rounds and drift < tuning.joint_settled:
                break
            self._wavelets = self._wavelets.moved_by(*_NEXT_BASIS)
        for image, vector in zip(self.images, self._unknowns, strict=True):
            image[:] = self._coils.unpack(vector)

    def _coverage_of_coefficients(self) -> Array:
        """Return about the diagonal of W EᴴE Wᴴ, as a mean over the frames."""
        coverage = np.mean([encoding.solver_coverage for encoding in self._encodings], axis=0)
        by_band = self._wavelets.spectrum_to_bands(coverage)
        second_set = np.full(2 * np.count_nonzero(self._coils.unknown_pixels[1:]), coverage.mean())
        return np.concatenate([by_band, by_band, second_set], axis=None)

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
        A frame that has changed by far more than the noise only started badly, and would overshoot.
        """
        tuning = self._tuning

        def carry_on(t: int) -> None:
            change = self._unknowns[t] - last_round[t]
            last_round[t] = self._unknowns[t]
            excess = np.vdot(change, change).real / change.size / tuning.max_momentum_change
            accumulate(self._unknowns[t], tuning.joint_momentum / (1 + excess**2), change)

        self._for_each_frame(carry_on)

    def _for_each_frame(self, task: Callable[[int], object]) -> None:
        """Call `task` with the index of each frame, or of each principal component, in threads."""
        parallel_map(task, len(self.images))

    def _reweight(self) -> Array:
        """Learn U, a and b from the images x so far, and return their coefficients Uᵀ W x."""
        coefficients = self._learn_low_rank_prior()
        parallel_map(self._learn_change_weights, self._change_count)
        return coefficients

    def _improve(self, coefficients: Array) -> None:
        """Improve the images from these, their `coefficients`, under the weights just learned."""
        residual = np.empty_like(coefficients)

        def downhill(t: int) -> Array:
            return self._back_projections[t] - self._data_and_change_terms(self._unknowns, t)

        self._to_components(downhill, residual)
        residual -= self._low_rank_weights * coefficients
        conjugate_gradient(
            self._apply_system,
            self._low_rank_weights.ravel(),
            self._inverse_diagonal().ravel(),
            coefficients.ravel(),
            residual.ravel(),
            self._tuning.joint_steps,
            self._tuning.joint_extra_steps,
            self._tuning.joint_min_cost_fall * coefficients.size,
        )

    def _learn_low_rank_prior(self) -> Array:
        """Find the principal components U, weakest first, and their weights b; return Uᵀ W x."""
        tuning, weights = self._tuning, self._low_rank_weights
        as_reals = self._unknowns.view(np.float32)
        self._components = np.linalg.eigh(as_reals @ as_reals.T)[1]  # (frame, component)
        coefficients = np.empty_like(weights)
        self._to_components(self._unknowns.__getitem__, coefficients)
        self._for_each_frame(lambda k: self._local_energy(coefficients[k], weights[k]))
        add_weaker_components(weights)
        parallel_map(lambda k: to_weights(weights[k], tuning.low_rank_penalty), len(weights) - 1)
        still_wavelets, still_second_set = np.split(weights[-1], [self._wavelet_count])
        thickness = tuning.thickness(self._wavelets.shape)
        to_weights(still_wavelets, tuning.still_penalty.times(thickness))
        to_weights(still_second_set, tuning.low_rank_penalty)
        return coefficients

    def _learn_change_weights(self, t: int) -> None:
        """Find the weights a on the images' change after frame `t`, and weigh that change."""
        change, weights = self._change_after(self._unknowns, t), self._change_weights[t]
        self._local_energy(change, weights)
        to_weights(weights, self._tuning.change_penalty)
        self._weigh_change(change, t)

    def _local_energy(self, coefficients: Array, out: Array) -> None:
        """Set `out` to the mean square of each coefficient and its neighbours."""
        out[:] = coefficients
        self._wavelets.square_and_blur(out[: self._wavelet_count])
        second_set = out[self._wavelet_count :].reshape(-1, self._wavelets.shape[1], 2)
        if second_set.size:
            second_set[:] = np.maximum(ndimage.uniform_filter(second_set**2, (3, 3, 2)), 0)

    def _inverse_diagonal(self) -> Array:
        """Return one over about the system's diagonal, (component, coefficient)."""
        differences = np.roll(self._components, -1, axis=0) - self._components
        roughness = np.sum(differences[: self._change_count] ** 2, axis=0)
        mean_change_weights = self._change_weights.sum(axis=0) / len(self.images)
        inverse = np.empty_like(self._low_rank_weights)

        def invert(k: int) -> None:
            priors = self._low_rank_weights[k] + roughness[k] * mean_change_weights
            np.reciprocal(priors + self._coverage, out=inverse[k])

        self._for_each_frame(invert)
        return inverse

    def _apply_system(self, direction: Array, out: Array) -> Callable[[Real], None]:
        """Set `out` to the Hessian of the first two terms times a `direction` of coefficients.

        The solver adds the third, which is diagonal. Return a function that moves the images along
        that direction, by the length that is chosen.
        """
        images, by_frame = self._direction, self._by_frame
        _threaded_matmul(self._components, direction.reshape(by_frame.shape), by_frame)
        self._for_each_frame(lambda t: np.copyto(images[t], self._synthesise(by_frame[t])))
        parallel_map(
            lambda t: self._weigh_change(self._change_after(images, t), t), self._change_count
        )
        self._to_components(
            lambda t: self._data_and_change_terms(images, t), out.reshape(by_frame.shape)
        )
        return lambda length: self._for_each_frame(
            lambda t: accumulate(self._unknowns[t], length, images[t])
        )

    def _to_components(self, image_of_frame: Callable[[int], Array], out: Array) -> None:
        """Set `out` (component, coefficient) to Uᵀ W applied to a packed image for each frame."""
        self._for_each_frame(lambda t: self._analyse(image_of_frame(t), self._by_frame[t]))
        _threaded_matmul(self._components.T, self._by_frame, out)

    def _weigh_change(self, change: Array, t: int) -> None:
        """Keep Wᴴ a `change`, for the coefficients of a change after frame `t`."""
        change *= self._change_weights[t]
        self._weighted_changes[t] = self._synthesise(change)

    def _data_and_change_terms(self, images: Array, t: int) -> Array:
        """Return frame `t` of those terms' Hessian times `images`, whose changes are weighed."""
        total = self._encodings[t].packed_normal(images[t])
        total += self._weighted_changes[t - 1]
        if t < self._change_count:
            self._subtract_warped(total, self._weighted_changes[t], warp_adjoint, t)
        return total

    def _change_after(self, images: Array, t: int) -> Array:
        """Return the coefficients of the image after frame `t`, less frame `t`'s warped to it."""
        change = images[(t + 1) % len(images)].copy()
        self._subtract_warped(change, images[t], warp, t)
        coefficients = np.empty_like(self._coverage)
        self._analyse(change, coefficients)
        return coefficients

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
