"""Small MRD scans of every kind, of one beating disc. They use NumPy and ismrmrd alone."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from helpers import noise, to_kspace
from writers import header, readout

SIZE, COILS, BEAT, PERIOD_MS, VENC, DWELL_US = 24, 3, 8, 50, 100, 20
ECHOES_MS, SLICES, SLICE_MM = (1.0, 1.6), 4, 7 / 4
MAXWELL = (6e2, 2e2, 4e2, -3e2)  # cycles a square metre, large since this FOV is tiny
Y, X = (np.indices((SIZE, SIZE)) - SIZE // 2) / (SIZE / 2)
BODY = np.hypot(Y, X) < 0.8
VESSEL = np.hypot(Y - 0.5, X - 0.1) < 0.2
FIELD_HZ = 100 * np.cos(7 * X) * np.cos(7 * Y)
MAPS = np.array([np.exp(0.6 * (u * Y + v * X)) for u, v in ((1, 0), (-0.5, 0.9), (-0.5, -0.9))])
MAPS = MAPS * np.exp(0.4j * np.arange(COILS)[:, None, None] * (1 + Y))
MAPS /= np.linalg.norm(MAPS, axis=0)


@dataclass(frozen=True)
class Kind:
    spiral: bool = False
    echoes: int = 1
    sets: int = 1
    slices: int = 1
    segmented: bool = False


KINDS = {
    "lines": Kind(),
    "spiral": Kind(spiral=True),
    "two echoes": Kind(spiral=True, echoes=2),
    "flow": Kind(sets=2),
    "gated": Kind(segmented=True),
    "two-echo stack": Kind(spiral=True, echoes=2, slices=SLICES),
    "flow volume": Kind(sets=2, slices=SLICES),
}


def magnitude(time):
    radius = 0.3 + 0.08 * np.cos(2 * np.pi * time / BEAT)
    heart = 1 / (1 + np.exp(25 * (np.hypot(Y + 0.1, X + 0.2) - radius)))
    return (0.45 + 0.5 * heart + 0.3 * VESSEL) / (1 + np.exp(25 * (np.hypot(Y, X) - 0.85)))


def velocity(time):
    return VESSEL * (35 + 15 * np.sin(2 * np.pi * time / BEAT))


def concomitant_phase(z_mm):
    """Of a coronal slice at isocentre, head first and supine, so that x is x and y is z."""
    x, y, z = X * SIZE / 1000, z_mm / 1000, -Y * SIZE / 1000
    terms = z * z, x * x + y * y, x * z, y * z
    return 2 * np.pi * sum(c * term for c, term in zip(MAXWELL, terms, strict=True))


def spiral_arms(time):
    along = np.linspace(0, 1, 200) ** 0.6
    turns = 0.618 * (2 * time + np.arange(2)[:, None]) + 3 * along
    return np.stack([along * np.sin(2 * np.pi * turns), along * np.cos(2 * np.pi * turns)], -1) / 2


@cache
def _arm_matrix(point_bytes):
    """The exact encoding along an arm, which the echoes, partitions and modes all share."""
    points = np.frombuffer(point_bytes).reshape(-1, 2)
    seconds = 1e-6 * DWELL_US * np.arange(len(points))
    places = np.array([Y.ravel(), X.ravel()]) * SIZE / 2
    return np.exp(2j * np.pi * (np.outer(seconds, FIELD_HZ) - points @ places)) / SIZE


def along_arm(coil_images, points):
    exact = _arm_matrix(points.tobytes())
    return coil_images.reshape(*coil_images.shape[:-2], -1) @ exact.T


def partitions(kind, time, echo, encoded):
    """The coil images of each partition: (kz, coil, y, x)."""
    images = []
    for z in range(kind.slices):
        phase = 2e-3 * np.pi * FIELD_HZ * ECHOES_MS[echo] * kind.spiral
        if encoded:
            offset_mm = (z - kind.slices // 2) * SLICE_MM
            phase = np.pi * velocity(time) / VENC + concomitant_phase(offset_mm) + 0.2 * X
        images.append(MAPS * magnitude(time) * np.exp(1j * phase))
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(images, 0), axis=0, norm="ortho"), 0)


def lines_of(kind, time):
    if kind.segmented:  # a quarter of k-space in each beat
        return np.arange(SIZE).reshape(4, -1)[time // BEAT]
    return np.union1d(np.arange(time % 3, SIZE, 3), SIZE // 2 + np.arange(-2, 2))


def frame_readouts(kind, time, rng):
    """In the order acquired: the sets and echoes of each line or arm follow each other."""
    counters = {"phase": time % BEAT} if kind.segmented else {"repetition": time}
    fields = {
        "sample_time_us": DWELL_US,
        "acquisition_time_stamp": round((time + 0.5) * PERIOD_MS / 2.5),
        "physiology_time_stamp": (round((time % BEAT + 0.5) * PERIOD_MS / 2.5), 0, 0),
        "read_dir": (1, 0, 0),
        "phase_dir": (0, 0, 1),
        "slice_dir": (0, -1, 0),
    }
    series = {at: partitions(kind, time, *at) for at in np.ndindex(kind.echoes, kind.sets)}
    items = []
    for step in range(2) if kind.spiral else lines_of(kind, time):
        points = spiral_arms(time)[step] if kind.spiral else None
        own = {"trajectory": points[:, ::-1].astype("f"), "center_sample": 0} if kind.spiral else {}
        for (echo, encoded), images in series.items():
            taken = along_arm(images, points) if kind.spiral else to_kspace(images)[:, :, step]
            for z, samples in enumerate(taken):
                places = counters | {"contrast": echo, "set": encoded, "kspace_encode_step_2": z}
                samples = samples + 0.01 * noise(rng, *samples.shape)
                items.append(readout(samples, step, counters=places, **fields, **own))
    return items


@cache
def scan(name, frames):
    """The XML header and the readouts."""
    kind, rng = KINDS[name], np.random.default_rng(0)
    parameters = {"RetroGatedImages": BEAT} if kind.segmented else {}
    if kind.sets > 1:
        parameters = {"VENC_0": VENC} | {
            f"MaxwellCoefficient_{i}": c for i, c in enumerate(MAXWELL)
        }
    extra = "<sequenceParameters>{}</sequenceParameters><userParameters>{}</userParameters>".format(
        "".join(f"<TE>{ms}</TE>" for ms in ECHOES_MS[: kind.echoes]),
        "".join(
            f"<userParameterDouble><name>{key}</name><value>{value}</value></userParameterDouble>"
            for key, value in parameters.items()
        ),
    )
    trajectory = "spiral" if kind.spiral else "cartesian"
    xml = header((SIZE, SIZE), trajectory=trajectory, depth=kind.slices, extra=extra)
    position = "<measurementInformation><patientPosition>HFS</patientPosition>"
    xml = xml.replace("<experimentalC", f"{position}</measurementInformation><experimentalC", 1)
    times = range(4 * BEAT if kind.segmented else frames)
    return xml, [item for time in times for item in frame_readouts(kind, time, rng)]
