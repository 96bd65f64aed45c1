"""Accept MRD clients, and answer each frame with its image."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress
from typing import Any

import ismrmrd
import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Frame, InputError, RunError, log
from mri_kfcs.pipeline import Options, Pipeline
from mri_kfcs.server import _wire as wire
from mri_kfcs.server._connection import Connection
from mri_kfcs.server._session import Finished, Session
from mri_kfcs.server._settings import ServerSettings

_CLOSE = struct.pack("<H", wire.CLOSE)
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
        self._settings, self._options = settings, options
        self._slots = threading.Semaphore(settings.connections)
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
        if self._slots.acquire(blocking=False):
            return True
        with suppress(OSError):
            request.sendall(wire.text_message("ERROR the server is busy; try again later") + _CLOSE)
        return False

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            connection, farewell = Connection(request, self._settings.idle_seconds), b""
            try:
                log.info("sent %d image(s)", self._converse(connection))
            except Exception as error:  # whatever one client causes, the others go on
                known = isinstance(error, InputError | RunError | OSError)
                cause = (
                    str(error)
                    if known
                    else f"the scan could not be reconstructed ({type(error).__name__})"
                )
                log.warning("dropped a client: %s", cause)
                farewell = wire.text_message(f"ERROR {cause}")
            connection.close(farewell + _CLOSE)
        except OSError:
            log.warning("a client left at once")
        finally:
            self._slots.release()

    def _converse(self, connection: Connection) -> int:
        session, sent = None, 0

        def answer(finished: Finished) -> None:
            nonlocal sent
            connection.send(struct.pack("<H", wire.IMAGE) + self._image(finished).to_bytes())
            sent += 1

        for message in wire.messages(connection.read):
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

    def _image(self, finished: Finished) -> ismrmrd.Image:
        head, magnitude = finished.head, self._settings.magnitude
        return ismrmrd.Image.from_array(
            np.abs(finished.image) if magnitude else finished.image,
            image_type=ismrmrd.IMTYPE_MAGNITUDE if magnitude else ismrmrd.IMTYPE_COMPLEX,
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
    rng, shape = np.random.default_rng(0), (24, 24)
    kspace = rng.normal(size=(2, *shape)).astype(np.complex64)
    kspace[:, 12, 12] = 10
    frames = (
        Frame.from_grid(kspace, np.arange(24)[:, None] > 4),
        Frame.from_grid(kspace, rng.random(shape) < 0.9),
        Frame.from_trajectory(kspace.reshape(2, -1), rng.uniform(-0.3, 0.3, (576, 2)), shape),
    )
    for frame in frames:
        pipeline = Pipeline(options, Receiver(shape, 2))
        pipeline.check.warned = True  # this is noise, and need not fit
        for _ in range(3):
            pipeline.step(frame)
        pipeline.finish()
