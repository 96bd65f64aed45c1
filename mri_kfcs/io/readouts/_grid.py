"""Place Cartesian readouts in k-space, by the header as far as the data bear it out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from mri_kfcs.core import (
    MAX_SIDE,
    Array,
    Doubt,
    Frame,
    InputError,
    Shape,
    as_complex64,
    check_limits,
    check_range,
)
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.arrays._plausibility import check_shift, half_shift_signs, signs_alternate
from mri_kfcs.io.readouts._mrd_header import Protocol, fov_in_pixels
from mri_kfcs.io.readouts._readouts import REVERSED, Readout, counter, flagged
from mri_kfcs.operators import Framing, resize_centred
from mri_kfcs.screening import find_inconsistent_repeats

Say = Callable[[str], None]
LINE = "kspace_encode_step_1"
MAX_ECHO_OFFSET = 3  # cycles across the FOV, by which a real echo may miss the centre
_LEAST_PADDING = 4  # zeros in a row; fewer may be noise, rounded


class _CentreRule(NamedTuple):
    """How to get the sample at k = 0 from the centre sample in a readout's header."""

    mirrored: bool = False  # the header counts a reversed readout as it is stored
    shift: int = 0  # samples


_AS_STATED = _CentreRule()


class Grid:
    """The Cartesian k-space matrix of a scan, and where each readout goes in it.

    It is sized by the header and the `first` frame's readouts. It will `say` what it has decided
    wherever the header is silent or disagrees with the data.
    """

    def __init__(
        self, protocol: Protocol, first: Sequence[Readout], options: ReadOptions, say: Say
    ) -> None:
        options.refuse("a Cartesian scan", "matrix", "trajectory_units", "weights")
        if protocol.encoded is None:
            raise InputError("the header gives no encoded matrix size; convert the scan again")
        if protocol.encoded[0] > MAX_SIDE or protocol.encoded[1] > 4 * MAX_SIDE:
            check_limits(protocol.encoded)
        self.protocol = protocol
        self._say = say
        self._half_shift = options.half_shift or ""
        self._centre_rules: dict[bool, _CentreRule] = {}  # by whether a readout is reversed
        stated_lines, self._oversampled_width = protocol.encoded
        fov = fov_in_pixels(protocol)
        framing = Framing(fov, protocol.recon or fov)

        lines, self.centre_line = self._find_lines(first, stated_lines)
        self._first_row = lines // 2 - self.centre_line  # where the line counter's zero goes
        if lines > stated_lines:
            fov = round(fov[0] * lines / stated_lines), fov[1]
        self.framing = replace(framing, fov=fov)
        self.shape: Shape = lines, min(fov[1], self._oversampled_width)

        self._learn_centre_rules(first)
        strongest, start = self._left_to_right(max(first, key=energy_of))
        self._correct_oversampling(strongest, start)
        check_limits(fov)
        # A shift by half the FOV puts the body in the part of an oversampled readout that is cut
        # away, so it has to be found here.
        oversampled = self._oversampled_width > 1.5 * self.shape[1]
        if oversampled and not options.trust_kspace and signs_alternate(strongest):
            given = self._half_shift
            self._half_shift = "".join(set(given) ^ {"x"})
            check_shift(self.frame(first, len(strongest)), given, known="x")

    def frame(self, readouts: Sequence[Readout], coils: int, strict: bool = True) -> Frame:
        """Make a frame of `readouts`: average repeated lines, and remove readout oversampling.

        A line outside the matrix is refused if `strict`, and otherwise passed over.
        """
        self._learn_centre_rules(readouts)
        rows = self._rows(readouts)
        usable = (rows >= 0) & (rows < self.shape[0])
        if strict and not usable.all():
            raise _line_outside_error(self.shape[0])
        usable &= ~self._outlying_repeats(readouts, rows)
        lines, width = np.unique(rows[usable]), self._oversampled_width
        total = np.zeros((coils, len(lines), width), np.complex64)
        hits = np.zeros((len(lines), width), np.float32)
        line_of_row = {row: line for line, row in enumerate(lines.tolist())}
        for index in np.flatnonzero(usable).tolist():
            data, start = self._left_to_right(readouts[index])
            start += width // 2
            left, right = (min(max(end, 0), width) for end in (start, start + data.shape[1]))
            if strict and (lost := data.shape[1] - (right - left)) > 1:
                self._say(
                    Doubt(f"{lost} samples of a readout lie outside the matrix, and are left out")
                )
            line, inside = line_of_row[rows[index]], slice(left - start, right - start)
            with np.errstate(over="ignore", invalid="ignore"):  # reported below
                total[:, line, left:right] += data[:, inside]
            hits[line, left:right] += self._unpadded(data)[inside]
        check_range(as_complex64(total, "k-space").reshape(coils, -1))  # before the FFT smears it
        averaged = total / np.maximum(hits, 1)
        kspace, measured = _remove_oversampling(averaged, hits > 0, self.shape[1])
        mask = np.zeros(self.shape, bool)
        mask[lines] = measured
        averages = float(np.median(hits[hits > 0])) if hits.any() else 1.0
        samples = as_complex64(kspace[:, measured], "k-space")
        return Frame(samples, self.shape, mask, averages=averages)

    def acquired_ms(self, readouts: Sequence[Readout], frame: Frame) -> Array:
        """Return the mean time, in ms into the scan, of each sample of the readouts' `frame`."""
        rows = self._rows(readouts)
        total_ms = np.bincount(
            rows, np.array([readout.acquired_ms for readout in readouts]), self.shape[0]
        )
        hits = np.bincount(rows, minlength=self.shape[0])
        return (total_ms / hits.clip(1))[np.nonzero(frame.occupancy())[0]]

    def _rows(self, readouts: Sequence[Readout]) -> Array:
        """Return the row of the matrix that each readout belongs in."""
        return np.array([counter(r.head, LINE) + self._first_row for r in readouts], int)

    def _find_lines(self, first: Sequence[Readout], lines: int) -> tuple[int, int]:
        """Return the number of lines of the matrix, and the line counter's value at ky = 0.

        The header states so many `lines`, and the `first` frame's readouts may overrule it.
        """
        protocol = self.protocol
        counters = [counter(readout.head, LINE) for readout in first]
        sampled = np.unique(counters)
        stated_centre = protocol.centre_line
        if stated_centre is None:
            stated_centre = lines // 2
            self._say("the header gives no centre line; the middle of the matrix is used")
        low, high = min(protocol.first_line, sampled[0]), max(protocol.last_line or 0, sampled[-1])
        if protocol.last_line is None:
            high = max(high, min(lines, stated_centre + lines - lines // 2) - 1)
        if high - low >= 1.25 * lines:
            raise _line_outside_error(lines)
        if high - low >= lines:
            self._say(f"the scan has {high - low + 1} lines, where the header's matrix has {lines}")
            lines = int(high - low + 1)
        energy = np.bincount(counters, [energy_of(readout) for readout in first])
        least, most = high - (lines - 1 - lines // 2), low + lines // 2  # so that all lines fit
        centre = int(np.clip(_centre_line(energy, sampled, stated_centre), least, most))
        if centre != stated_centre:
            self._say(
                f"the header's centre line is {stated_centre}, but by the data it is {centre}"
            )
        return lines, centre

    def _learn_centre_rules(self, readouts: Sequence[Readout]) -> None:
        """Fix the rule for each direction of readout that is new, by its strongest readout."""
        directions = {bool(flagged(readout.head, REVERSED)) for readout in readouts}
        for is_reversed in directions - set(self._centre_rules):
            alike = (r for r in readouts if flagged(r.head, REVERSED) == is_reversed)
            strongest = max(alike, key=energy_of)
            self._centre_rules[is_reversed] = self._fit_centre_rule(strongest, is_reversed)

    def _fit_centre_rule(self, readout: Readout, is_reversed: bool) -> _CentreRule:
        """Return the rule that puts k = 0 nearest to the echo of this readout.

        MRD does not say whether the centre sample counts discarded samples, nor from which end of
        a reversed readout it counts.
        """
        is_stated = bool(readout.head["center_sample"])
        if not is_stated:
            self._say("readouts give no centre sample; their middle is used")
        stated = _centre_sample(readout, _AS_STATED)
        meanings = {_AS_STATED: ""}
        if is_stated:
            past_discarded = _CentreRule(shift=int(readout.head["discard_pre"]))
            meanings[past_discarded] = "leaves out discarded samples"
        mirrored = _CentreRule(mirrored=True)
        if is_reversed and abs(_centre_sample(readout, mirrored) - stated) > 2:
            meanings[mirrored] = "counts a reversed readout as stored"

        power = sample_power(readout)[:: -1 if is_reversed else 1]
        echo = int(power.argmax()) if len(power) else 0
        if len(power) and not power[echo] > 20 * np.median(power):  # there is no clear echo
            return _AS_STATED
        misses = {rule: abs(_centre_sample(readout, rule) - echo) for rule in meanings}
        best = min(misses, key=misses.__getitem__)
        if misses[best] > max(4 * MAX_ECHO_OFFSET, len(power) / 16):
            self._say(f"the header's centre sample is {stated}, but the echo is at {echo}")
            return _CentreRule(shift=echo - stated)
        if is_stated and best != _AS_STATED:
            self._say(f"by the echo's peak, the centre sample {meanings[best]}")
        return best

    def _correct_oversampling(self, data: Array, start: int) -> None:
        """Set the oversampled width anew if the strongest readout is far from the header's length.

        `data` is its samples, from `start` samples off k = 0. The FOV is cropped no further than
        that readout's own profile allows.
        """
        count, stated, wanted = data.shape[1], self._oversampled_width, self.shape[1]
        span = 2 * max(-start, start + count - 1)  # samples, were the echo symmetric
        if count >= 1.2 * stated:
            factor = max(round(span / stated), 2) if span > 1.6 * stated else span / stated
            self._oversampled_width = round(factor * stated)
            reading = f"oversampled {factor:.3g} times, and the image is cropped"
        elif not span <= 1.05 * wanted < stated:
            return
        elif _share_cropped(data, wanted / stated) > 0.01:
            self._oversampled_width = wanted
            reading = "not oversampled, since the body fills their field of view"
        else:
            reading = "oversampled, of low resolution"
        self._say(
            Doubt(
                f"readouts have {count} samples and the header's matrix {stated}; they are "
                f"taken to be {reading}"
            )
        )

    def _left_to_right(self, readout: Readout) -> tuple[Array, int]:
        """Return the samples (coil, sample) by rising kx, and the first one's offset from k = 0."""
        data, kept = readout.samples(), readout.kept
        is_reversed = bool(flagged(readout.head, REVERSED))
        start = kept.start
        if is_reversed:
            data = data[:, ::-1]
            start = readout.data.shape[1] - kept.stop
        start -= _centre_sample(readout, self._centre_rules[is_reversed])
        if self._half_shift:
            ky = counter(readout.head, LINE) - self.centre_line
            data = data * half_shift_signs(self._half_shift, ky, start + np.arange(data.shape[1]))
        return data, start

    def _outlying_repeats(self, readouts: Sequence[Readout], rows: Array) -> Array:
        """Return a mask of the readouts whose energy is far from the others' in the same row."""
        if len(set(rows)) == len(rows):
            return np.zeros(len(rows), bool)
        energy = np.array([energy_of(readout) for readout in readouts])
        outlying = find_inconsistent_repeats(rows - self.shape[0] // 2, energy)
        if outlying.any():
            self._say(
                Doubt(
                    "readouts far from the others of their line, such as unflagged noise "
                    "scans or navigators, are left out"
                )
            )
        return outlying

    def _unpadded(self, data: Array) -> Array:
        """Return a mask of the samples of `data` (coil, sample) but the zeros that pad its ends."""
        everything = np.ones(data.shape[1], bool)
        if data[0, 0] and data[0, -1]:
            return everything
        non_zero = np.asarray(data.any(axis=0))
        measured = np.maximum.accumulate(non_zero) & np.maximum.accumulate(non_zero[::-1])[::-1]
        if len(measured) - measured.sum() < _LEAST_PADDING:
            return everything
        self._say("zeros that pad the readouts are taken as unmeasured")
        return measured


def _line_outside_error(lines: int) -> InputError:
    """Make the error for a readout whose line counter is outside a matrix of so many `lines`."""
    return InputError(
        f"a readout lies outside the {lines} encoded lines; check the header's matrix size"
    )


def sample_power(readout: Readout) -> Array:
    """Return |sample|², summed over coils, along a readout; discarded samples count as zero."""
    power = np.zeros(readout.data.shape[1])
    power[readout.kept] = np.sum(np.abs(readout.samples().astype(complex)) ** 2, axis=0)
    return power


def energy_of(readout: Readout) -> float:
    """Return the sum of |sample|² over a readout's coils and kept samples."""
    return sample_power(readout).sum()


def _centre_line(energy: Array, sampled: Array, stated: int) -> int:
    """Return the `stated` centre line, unless the `energy` by line has a clear peak far from it.

    `sampled` lists the lines that were measured, in order.
    """
    peak = int(energy.argmax())
    before_peak = max(np.searchsorted(sampled, peak) - 1, 0)
    line_gap = np.diff(sampled[before_peak:][:3]).max(initial=1)
    is_clear = sampled[0] < peak < sampled[-1] and energy[peak] > 10 * np.median(energy[sampled])
    return peak if is_clear and abs(peak - stated) > MAX_ECHO_OFFSET + line_gap - 1 else stated


def _centre_sample(readout: Readout, rule: _CentreRule) -> int:
    """Return the index of k = 0 among all a readout's samples, once they are by rising kx."""
    head, count = readout.head, readout.data.shape[1]
    middle = (count + int(head["discard_pre"]) - int(head["discard_post"])) // 2
    stated = int(head["center_sample"]) or middle
    return (count - 1 - stated if rule.mirrored else stated) + rule.shift


def _share_cropped(data: Array, kept_share: float) -> float:
    """Return the share of a readout's energy that is lost if its FOV is cropped to `kept_share`."""
    profile = np.sum(np.abs(fft.fft(data.astype(complex))) ** 2, axis=0)
    outside = np.abs(fft.fftfreq(len(profile))) > kept_share / 2
    return profile[outside].sum() / (profile.sum() or 1)


def _remove_oversampling(lines: Array, measured: Array, width: int) -> tuple[Array, Array]:
    """Crop the FOV of `lines` (coil, line, sample) to `width`; return them and their new mask.

    What was not `measured` (line, sample) stays so, as does the smeared sample beside it.
    """
    old_width = lines.shape[-1]
    if width == old_width:
        return lines, measured
    profiles = fft.fftshift(fft.ifft(fft.ifftshift(lines, -1), norm="ortho"), -1)
    profiles = resize_centred(profiles, (lines.shape[1], width))
    lines = fft.fftshift(fft.fft(fft.ifftshift(profiles, -1), norm="ortho"), -1)
    old_index = (np.arange(width) - width // 2) * old_width / width + old_width // 2
    left = np.floor(old_index - 1).clip(0, old_width - 1).astype(int)
    right = np.ceil(old_index + 1).clip(0, old_width - 1).astype(int)
    return lines, measured[:, left] & measured[:, right]
