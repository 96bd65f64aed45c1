"""A server on loopback, and a client that is made of the ismrmrd package alone."""

import io
import socket
import threading
from contextlib import contextmanager

import ismrmrd
import numpy as np
from ismrmrd.serialization import ConfigFile, ProtocolDeserializer, ProtocolSerializer

from mri_kfcs.io import messages
from mri_kfcs.pipeline import Options
from mri_kfcs.server import Server, ServerSettings
from mri_kfcs.server._session import Session


@contextmanager
def serving(method="kf-modcs", given=(), **settings):
    options = Options.parse(method, 1, dict(given))
    with Server(ServerSettings(port=0, **settings), options) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address
        finally:
            server.shutdown()


@contextmanager
def connected(address, xml):
    with socket.create_connection(address, timeout=120) as link, link.makefile("wb", 0) as out:
        serializer = ProtocolSerializer(out)
        serializer.serialize(ConfigFile("this"))  # a module that prints, were it ever imported
        serializer.serialize(ismrmrd.xsd.CreateFromDocument(xml))
        with link.makefile("rb") as back:
            yield serializer, ProtocolDeserializer(back).deserialize()


def served_in_process(xml, items, method="kf-modcs", **settings):
    """What a server's session finishes from these acquisitions, with no socket."""
    session = Session(xml.encode(), Options.parse(method, 1, settings))
    sent = io.BytesIO(b"".join(b"\xf0\x03" + item.to_bytes() for item in items) + b"\x04\x00")
    for message in messages(sent.read):
        yield from session.add(message)
    yield from session.finish()


def replies_to(address, items, xml):
    with connected(address, xml) as (sender, replies):
        for item in items:
            sender.serialize(item)
        sender.close()
        return list(replies)


def pixels(images):
    return np.array([image.data[0, 0] for image in images])
