"""Accept MRD clients, and answer each frame with its image."""

import socket
import socketserver
import threading
from typing import Any

import ismrmrd
import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Frame, InputError, RunError, log
from mri_kfcs.export import mrd_image
from mri_kfcs.io import CLOSE_MESSAGE, image_message, messages, read_sequence, text_message
from mri_kfcs.pipeline import Options, Pipeline
from mri_kfcs.server._connection import Connection
from mri_kfcs.server._session import Finished, Session
from mri_kfcs.server._settings import ServerSettings

_TURNED_AWAY = 64  # clients at once, who are told why
_ROOM = 4  # times the first image's white that integer images can hold, for arriving contrast
_COPIED = (
    "position",
    "read_dir",
    "phase_dir",
    "slice_dir",
    "patient_table_position",
    "physiology_time_stamp",
)


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(self, settings: ServerSettings, options: Options) -> None:
        if options.calibration.looks_ahead:
            raise InputError(
                "--offline and whole-series calibration need the whole series; reconstruct a file"
            )
        if options.reading.gives_field:
            raise InputError("for a live scan, --field-map takes only none")
        if options.reading.trajectory is not None:
            if options.reading.sequence is None:
                raise InputError("for a live scan, --trajectory takes a Pulseq .seq file")
            read_sequence(options.reading.sequence)
        self._settings, self._options = settings, options
        self._slots = threading.Semaphore(settings.connections)
        self._visitors = threading.Semaphore(settings.connections + _TURNED_AWAY)
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        _warm_up(options)
        try:
            super().__init__((settings.host, settings.port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise InputError(
                f"cannot listen on {settings.host}:{settings.port} ({error.strerror}); "
                "choose another --host or --port"
            ) from None

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._visitors.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        served = self._slots.acquire(blocking=False)
        try:
            connection, farewell = Connection(request, self._settings.idle_seconds), b""
            try:
                if not served:
                    raise InputError(
                        f"the server is busy with {self._settings.connections} client(s), its "
                        "limit; try again later, or start it with more --connections"
                    )
                log.info("sent %d image(s)", self._converse(connection))
            except Exception as error:  # whatever one client causes, the others go on
                known = isinstance(error, InputError | RunError | OSError)
                cause = (
                    str(error)
                    if known
                    else f"the scan could not be reconstructed ({type(error).__name__})"
                )
                log.warning("dropped a client: %s", cause)
                farewell = text_message(f"ERROR {cause}")
            connection.close(farewell + CLOSE_MESSAGE)
        except OSError:
            log.warning("a client left at once")
        finally:
            self._visitors.release()
            if served:
                self._slots.release()

    def _converse(self, connection: Connection) -> int:
        session, sent = None, 0
        steps: dict[int, float] = {}  # of each slice's integer images

        def answer(finished: Finished) -> None:
            nonlocal sent
            assert session
            connection.send(image_message(self._image(finished, steps, session.largest_count)))
            sent += 1

        for message in messages(connection.read):
            if isinstance(message, bytes) != (session is None):
                raise InputError(
                    "the XML header must come once, before the readouts; check the client"
                )
            if isinstance(message, bytes):
                session = Session(message, self._options)
            elif session is not None:
                for finished in session.add(message):
                    answer(finished)
            connection.note_progress()
        for finished in session.finish() if session else ():
            answer(finished)
        return sent

    def _image(self, finished: Finished, steps: dict[int, float], most: int) -> ismrmrd.Image:
        head, settings, size = finished.head, self._settings, np.abs(finished.image)
        white, place = float(np.quantile(size, 0.999)), int(head["idx"]["slice"])
        if settings.uint16 and size.max() > most * steps.get(place, 0):
            if place in steps:
                log.warning(
                    "image %d outgrows the integers, so its scale and later ones' is lower; "
                    "see MagnitudePerCount",
                    finished.time,
                )
            steps[place] = max(_ROOM * white, 2 * float(size.max())) / most
        return mrd_image(
            size if settings.magnitude else finished.image,
            white or 1,
            steps.get(place, 1) if settings.uint16 else None,
            field_of_view=finished.field_of_view,
            image_index=finished.time % 65536,
            image_series_index=finished.series,
            **{name: tuple(head[name].tolist()) for name in _COPIED},
            **{name: int(head[name]) for name in ("measurement_uid", "acquisition_time_stamp")},
            **{
                name: int(head["idx"][name])
                for name in ("slice", "contrast", "phase", "repetition", "set")
            },
        )


def _warm_up(options: Options) -> None:
    """Load, or compile, every kernel that a scan may need."""
    import scipy.optimize  # noqa: F401  (for a spiral's delays)

    rng, shape = np.random.default_rng(0), (24, 24)
    kspace = rng.normal(size=(2, *shape)).astype(np.complex64)
    kspace[:, 12, 12] = 10
    frames = (
        Frame.from_grid(kspace, np.arange(24)[:, None] > 4),
        Frame.from_grid(kspace, rng.random(shape) < 0.9),
        Frame.from_trajectory(kspace.reshape(2, -1), rng.uniform(-0.3, 0.3, (576, 2)), shape),
    )
    log.disabled = True  # this is noise, and need not fit
    try:
        for frame in frames:
            pipeline = Pipeline(options, Receiver(shape, 2))
            for _ in range(3):
                pipeline.step(frame)
            pipeline.finish()
    finally:
        log.disabled = False
