"""Place readouts in a frame. Files and live streams both go through here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from mri_kfcs.core import MAX_SIDE, Array, Frame, Geometry, InputError, Shape, check_limits, single
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import REVERSED, Readout, flagged
from mri_kfcs.operators import Framing, resize_centred


class Assembler:
    """Built from the protocol and the header of the first imaging readout."""

    def __init__(self, protocol: Protocol, first: Any, options: ReadOptions) -> None:
        if protocol.trajectory == "epi":
            raise InputError(
                "EPI is not supported; regrid it and correct its ghosts first, and give arrays"
            )
        if protocol.partitions > 1:
            raise InputError(
                "3-D encoding is not supported; transform along kz and give 2-D slices"
            )
        self._protocol, self._units = protocol, options.trajectory_units
        self._centre_shift: int | None = None
        self.notes: list[str] = []
        self.coils = int(first["active_channels"])
        self.cartesian = protocol.trajectory == "cartesian"
        if self.cartesian:
            options.refuse("a Cartesian scan", "matrix", "trajectory_units")
            self._size_grid(first)
        else:
            self._size_trajectory_grid(options.matrix)
        check_limits(self.grid, self.coils)
        check_limits(self.framing.matrix)

    def _size_grid(self, first: Any) -> None:
        protocol = self._protocol
        if protocol.encoded is None:
            raise InputError("the header gives no encoded matrix size; convert the scan again")
        self._encoded = protocol.encoded
        if self._encoded[1] > 4 * MAX_SIDE:
            check_limits(self._encoded)
        field = field_of_view(protocol)
        self.grid: Shape = (self._encoded[0], min(field[1], self._encoded[1]))
        self.framing = Framing(field, protocol.recon or field)
        check_limits(field)
        if protocol.centre_line is None:
            self.notes.append("the header gives no centre line; the middle of the matrix is used")
        if not first["center_sample"]:
            self.notes.append("readouts give no centre sample; their middle is used")

    def _size_trajectory_grid(self, matrix: Shape | None) -> None:
        protocol = self._protocol
        encoded = protocol.encoded
        if matrix is None and encoded and encoded[0] == encoded[1]:
            self.grid, field = encoded, field_of_view(protocol)
            self.framing = Framing(field, protocol.recon or field)
            check_limits(field)
        elif shape := matrix or protocol.recon:  # the encoded size may count samples and spokes
            self.grid, self.framing = shape, Framing(shape, shape)
        else:
            raise InputError("the header gives no image size; pass --matrix NY NX")
        if self._units is None:
            self.notes.append(
                "MRD leaves trajectory units open; cycles-per-pixel is used, and checked"
            )

    def geometry(self, heads: Sequence[Any], frame_period_ms: float | None = None) -> Geometry:
        """`heads` holds one readout's header for each slice."""
        fov = self._protocol.recon_fov or self._protocol.encoded_fov
        directions = np.array([[*head["read_dir"], *head["phase_dir"]] for head in heads], float)
        placed = np.allclose(np.linalg.norm(directions.reshape(-1, 3), axis=1), 1, atol=0.01)
        attributes = {
            "pixel_spacing_mm": fov and np.divide(fov, self.framing.matrix),
            "frame_period_ms": frame_period_ms,
            "slice_thickness_mm": self._protocol.thickness_mm,
            "orientation": directions if placed else None,
            "position_mm": [head["position"] for head in heads] if placed else None,
        }
        return Geometry.from_attributes(attributes, len(heads))

    def frame(self, imaging: Sequence[Readout], reference: Sequence[Readout] = ()) -> Frame:
        for readout in imaging:
            if len(readout.data) != self.coils:
                raise InputError(
                    f"readouts of {self.coils} and {len(readout.data)} channels are mixed; "
                    "keep one measurement, or choose with --select"
                )
            if (
                readout.head["idx"]["kspace_encode_step_2"]
                != imaging[0].head["idx"]["kspace_encode_step_2"]
            ):
                raise InputError(
                    "3-D encoding is not supported; transform along kz and give 2-D slices"
                )
        if not self.cartesian:
            return self._along_trajectory(imaging)
        frame = self._on_grid(imaging)
        usable = [readout for readout in reference if len(readout.data) == self.coils]
        if usable:  # lines flagged for both uses complete the calibration block
            both = [readout for readout in imaging if flagged(readout.head, 21)]
            frame = replace(frame, reference=self._on_grid([*usable, *both]))
        return frame

    def _kept(self, readout: Readout) -> slice:
        head, count = readout.head, readout.data.shape[1]
        before, after = (3, 1) if self._protocol.pilot_tone else (0, 0)
        start = max(int(head["discard_pre"]), before)
        return slice(start, max(count - max(int(head["discard_post"]), after), start))

    def _along_trajectory(self, readouts: Sequence[Readout]) -> Frame:
        if any(readout.trajectory.shape[1] < 2 for readout in readouts):
            raise InputError(
                "the scan is not Cartesian and stores no trajectory; "
                "convert it with the trajectory included"
            )
        samples = np.hstack(
            [np.empty((self.coils, 0), "F"), *(r.data[:, self._kept(r)] for r in readouts)]
        )
        rows = [r.trajectory[self._kept(r)] for r in readouts]
        if any(
            row.shape[1] > 2 and (row[:, 2] < 0).any() for row in rows
        ):  # else it is a density weight
            raise InputError(
                "the trajectory leaves the plane, and 3-D encoding is not supported; "
                "give 2-D slices"
            )
        points = np.vstack([np.empty((0, 2)), *(row[:, 1::-1] for row in rows)])
        return Frame.from_trajectory(samples, points, self.grid, self._units)

    def _on_grid(self, readouts: Sequence[Readout]) -> Frame:
        (ny, width), protocol = self._encoded, self._protocol
        offset = 0 if protocol.centre_line is None else ny // 2 - protocol.centre_line
        steps = [int(r.head["idx"]["kspace_encode_step_1"]) + offset for r in readouts]
        if steps and not 0 <= min(steps) <= max(steps) < ny:
            raise InputError(
                f"a readout lies outside the {ny} encoded lines; "
                "check the header's matrix size and centre"
            )
        lines, rows = np.unique(np.array(steps, int), return_inverse=True)
        total = np.zeros((self.coils, len(lines), width), np.complex64)
        hits = np.zeros((len(lines), width), np.float32)
        if self._centre_shift is None and readouts:
            self._centre_shift = self._find_centre_shift(readouts)
        for readout, row in zip(readouts, rows, strict=True):
            kept, data = self._kept(readout), single(readout.data, "k-space")
            if flagged(readout.head, REVERSED):
                data, kept = (
                    data[:, ::-1],
                    slice(data.shape[1] - kept.stop, data.shape[1] - kept.start),
                )
            shift = width // 2 - self._centre(readout)
            start, stop = max(kept.start, -shift), min(kept.stop, width - shift)
            if start < stop:
                total[:, row, start + shift : stop + shift] += data[:, start:stop]
                hits[row, start + shift : stop + shift] += 1
        kspace, measured = _narrow(total / np.maximum(hits, 1), hits > 0, self.grid[1])
        mask = np.zeros(self.grid, bool)
        mask[lines] = measured
        averages = float(np.median(hits[hits > 0])) if hits.any() else 1.0
        return Frame(np.ascontiguousarray(kspace[:, measured]), self.grid, mask, averages=averages)

    def _centre(self, readout: Readout) -> int:
        """The index of zero frequency among all the readout's samples, discarded ones included."""
        head = readout.head
        before = int(head["discard_pre"])
        if not head["center_sample"]:
            return (readout.data.shape[1] + before - int(head["discard_post"])) // 2
        return int(head["center_sample"]) + (self._centre_shift or 0)

    def _find_centre_shift(self, readouts: Sequence[Readout]) -> int:
        """MRD does not say whether the centre sample counts discarded ones, so the echo decides."""
        power = [
            np.square(np.abs(r.data), dtype=float).sum(axis=0)[self._kept(r)] for r in readouts
        ]
        strongest = int(np.argmax([p.max(initial=0) for p in power]))
        readout = readouts[strongest]
        before, centre = int(readout.head["discard_pre"]), int(readout.head["center_sample"])
        if not before or not power[strongest].size:
            return 0
        peak = self._kept(readout).start + int(power[strongest].argmax())
        counted = abs(peak - centre) <= abs(peak - centre - before)
        self.notes.append(
            "by the echo's peak, "
            f"the centre sample {'counts' if counted else 'leaves out'} discarded samples"
        )
        return 0 if counted else before


def field_of_view(protocol: Protocol) -> Shape:
    """The wanted field of view, in encoded pixels."""
    assert protocol.encoded
    if protocol.encoded_fov and protocol.recon_fov:
        y, x = np.minimum(
            np.multiply(protocol.encoded, protocol.recon_fov) / protocol.encoded_fov, 1e9
        )
        return round(y), round(x)
    y, x = np.minimum(protocol.encoded, protocol.recon or protocol.encoded)
    return int(y), int(x)


def _narrow(lines: Array, measured: Array, width: int) -> tuple[Array, Array]:
    """Remove readout oversampling.

    What was not measured stays so, with the smeared sample beside it.
    """
    wide = lines.shape[-1]
    if width == wide:
        return lines, measured
    profiles = fft.fftshift(fft.ifft(fft.ifftshift(lines, -1), norm="ortho"), -1)
    profiles = resize_centred(profiles, (lines.shape[1], width))
    lines = fft.fftshift(fft.fft(fft.ifftshift(profiles, -1), norm="ortho"), -1)
    at = (np.arange(width) - width // 2) * wide / width + wide // 2
    left, right = (
        np.clip(edge, 0, wide - 1).astype(int) for edge in (np.floor(at - 1), np.ceil(at + 1))
    )
    return lines, measured[:, left] & measured[:, right]
