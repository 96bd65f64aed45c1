"""Send an MRD file to `mri-kfcs serve` at the pace of its scan, and report the latency.

Latency runs from sending a frame's last readout to receiving its image.
"""

import argparse
import socket
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import Future

import ismrmrd
import numpy as np
from ismrmrd.serialization import ConfigFile, ProtocolDeserializer, ProtocolSerializer

Key = tuple[int, ...]
TICK_SECONDS = 0.0025  # Siemens' time stamps
NOT_IMAGING = (19, 23, 24, 26, 27, 28, 29, 30, 31)


def key(item: ismrmrd.Image | ismrmrd.EncodingCounters) -> Key:
    return item.slice, item.contrast, item.set, item.phase, item.repetition


def schedule(readouts: list[ismrmrd.Acquisition], period_ms: float | None) -> list[float]:
    """Seconds from the start at which each readout is due."""
    if period_ms is not None:
        frames = len({key(readout.idx) for readout in readouts})
        return np.linspace(0, frames * period_ms / 1000, len(readouts) + 1)[1:].tolist()
    imaging = [r for r in readouts if not any(map(r.is_flag_set, NOT_IMAGING))]
    stamps = np.array([readout.acquisition_time_stamp for readout in readouts], float)
    if not imaging or stamps.max() == imaging[0].acquisition_time_stamp:
        sys.exit("the file has no time stamps; pass --frame-period-ms")
    return ((stamps - imaging[0].acquisition_time_stamp) * TICK_SECONDS).tolist()


def replay(path: str, address: tuple[str, int], period_ms: float | None) -> list[float]:
    with ismrmrd.Dataset(path, mode="r") as file:
        xml = file.read_xml_header()
        readouts = [file.read_acquisition(i) for i in range(file.number_of_acquisitions())]
    due, latencies = schedule(readouts, period_ms), []
    sent: dict[Key, dict[int, float]] = defaultdict(dict)
    with socket.create_connection(address) as link, link.makefile("wb") as out:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def receive() -> None:
            for message in ProtocolDeserializer(link.makefile("rb")).deserialize():
                if isinstance(message, str):
                    print(f"server: {message}", file=sys.stderr)
                elif times := sent.get(key(message)):
                    last = times.get(message.acquisition_time_stamp, max(times.values()))
                    latencies.append(time.perf_counter() - last)

        def report() -> None:
            try:
                received.set_result(receive())
            except (OSError, EOFError) as error:
                received.set_exception(OSError(f"the connection was lost ({error})"))

        received: Future[None] = Future()
        receiver = threading.Thread(target=report, daemon=True)  # so that Ctrl-C does not wait
        receiver.start()
        with ProtocolSerializer(out) as serializer:
            serializer.serialize(ConfigFile("default"))
            out.write(b"\x03\x00" + len(xml).to_bytes(4, "little") + xml)
            start = time.perf_counter()
            for readout, moment in zip(readouts, due, strict=True):
                time.sleep(max(start + moment - time.perf_counter(), 0))
                # Timed from when it was due, so that a server that falls behind shows.
                sent[key(readout.idx)][readout.acquisition_time_stamp] = start + moment
                serializer.serialize(readout)
                out.flush()
        receiver.join()
        received.result(timeout=0)
    return latencies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=9002)
    parser.add_argument("--frame-period-ms", type=float, help="default: from the time stamps")
    arguments = parser.parse_args()
    try:
        latencies = replay(
            arguments.file, (arguments.host, arguments.port), arguments.frame_period_ms
        )
    except OSError as error:
        sys.exit(f"{error}; check the file, and that `mri-kfcs serve` is running")
    if not latencies:
        sys.exit("no image came back")
    median, tail, most = 1e3 * np.percentile(latencies, [50, 99, 100])
    print(
        f"{len(latencies)} images; latency: median {median:.0f} ms, 99% {tail:.0f} ms, "
        f"most {most:.0f} ms"
    )


if __name__ == "__main__":
    main()
