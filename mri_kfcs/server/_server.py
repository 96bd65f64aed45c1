"""Accept MRD clients, and answer each frame with its image."""

import os
import socket
import socketserver
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Frame, InputError, MethodError, RunError, held_back_messages, log
from mri_kfcs.filters import DEFAULT_METHOD
from mri_kfcs.io import (
    CLOSE_MESSAGE,
    Readout,
    image_message,
    messages,
    read_sequence,
    text_message,
)
from mri_kfcs.pipeline import Options, Series, SortedFrame, build_pipeline
from mri_kfcs.server._connection import Connection
from mri_kfcs.server._images import ImageEncoder
from mri_kfcs.server._session import Finished, Session
from mri_kfcs.server._settings import ServerSettings

_TURNED_AWAY = 64  # clients at once, who are told why
_HEADER_FIRST = "the XML header must come once, before the readouts; check the client"


class Server(socketserver.ThreadingTCPServer):
    """Listens for MRD clients, and serves each on a thread of its own."""

    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # on Windows it would let a second server take our port

    def __init__(self, settings: ServerSettings, options: Options) -> None:
        _refuse_what_needs_a_file(options)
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
        """Accept a client, unless there are too many even to tell them that the server is busy."""
        return self._visitors.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Serve one client to the end, and close its connection."""
        has_slot = self._slots.acquire(blocking=False)
        try:
            connection = Connection(request, self._settings.idle_seconds)
            error = self._serve(connection) if has_slot else self._busy()
            if error:
                log.warning("dropped a client: %s", error)
            connection.close((text_message(f"ERROR {error}") if error else b"") + CLOSE_MESSAGE)
        except OSError:
            log.warning("a client left at once")
        finally:
            self._visitors.release()
            if has_slot:
                self._slots.release()

    def _busy(self) -> str:
        """Word the refusal of a client for which there is no slot."""
        return (
            f"the server is busy with {self._settings.connections} client(s), its "
            "limit; try again later, or start it with more --connections"
        )

    def _serve(self, connection: Connection) -> str | None:
        """Reconstruct a client's scan. Return why that failed, since other clients must go on."""
        try:
            log.info("sent %d image(s)", self._answer_scan(connection))
        except MethodError as error:
            log.warning("%s", error, exc_info=error)
            return f"the method {self._options.method} failed; the server's log says where"
        except (InputError, RunError, OSError) as error:
            return str(error)
        except Exception as error:
            return f"the scan could not be reconstructed ({type(error).__name__})"
        return None

    def _answer_scan(self, connection: Connection) -> int:
        """Read a client's messages, send each image as soon as it is made, and count them."""
        incoming = messages(connection.read)
        header = next((m for m in incoming if isinstance(m, bytes | Readout)), None)
        if header is None:
            return 0
        if not isinstance(header, bytes):
            raise InputError(_HEADER_FIRST)
        session = Session(header, self._options)
        encoder, sent = ImageEncoder(self._settings, session.header), 0
        connection.note_progress()
        for message in incoming:
            if isinstance(message, bytes):
                raise InputError(_HEADER_FIRST)
            sent += _send(connection, encoder, session.add(message))
            if isinstance(message, Readout):
                connection.note_progress()
        return sent + _send(connection, encoder, session.finish())


def _send(connection: Connection, encoder: ImageEncoder, frames: Iterable[Finished]) -> int:
    """Send the images of some finished frames, and count them."""
    count = 0
    for finished in frames:
        for image in encoder.images(finished):
            connection.send(image_message(image))
            count += 1
    return count


def _refuse_what_needs_a_file(options: Options) -> None:
    """Refuse, before listening, the options that cannot act on a live scan."""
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


def _warm_up(options: Options) -> None:
    """Load, or compile, every kernel that a scan may need."""
    import scipy.optimize  # noqa: F401  (for a spiral's delays)

    if options.can.may_fail:  # a user's code is shown no made-up scan
        options = Options.parse(DEFAULT_METHOD, options.threads, {})
    rng, shape = np.random.default_rng(0), (24, 24)
    kspace = rng.normal(size=(2, *shape)).astype(np.complex64)
    kspace[:, 12, 12] = 10
    frames = (
        Frame.from_grid(kspace, np.arange(24)[:, None] > 4),
        Frame.from_grid(kspace, rng.random(shape) < 0.9),
        Frame.from_trajectory(kspace.reshape(2, -1), rng.uniform(-0.3, 0.3, (576, 2)), shape),
    )
    with held_back_messages():  # this is noise, and need not fit
        for frame in frames:
            pipeline = build_pipeline(options, Series(Receiver(shape, 2)))
            for _ in range(3):
                pipeline.step(SortedFrame(frame))
            pipeline.flush()
