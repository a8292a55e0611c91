"""Label shots with a running daemon, without readoutd: ``python client.py TRACES.npy [CHANNEL [SHOTS LABELS]]``."""

import sys
import time
import uuid

import msgpack
import numpy as np
import zmq


def classify(
    traces: np.ndarray, channel: str = "q0", shots: str = "tcp://127.0.0.1:7401", labels: str = "tcp://127.0.0.1:7402"
) -> tuple[np.ndarray, np.ndarray]:
    """The label and p1 of each shot in ``traces``, ``[shots, samples, 2]``. Silence for 10 s raises `zmq.Again`."""
    with zmq.Context() as context, context.socket(zmq.SUB) as reader, context.socket(zmq.XPUB) as writer:
        reader.linger = writer.linger = 0
        reader.subscribe(f"labels/{channel}/")
        with reader.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            reader.rcvtimeo = writer.rcvtimeo = monitor.rcvtimeo = 10_000
            reader.connect(labels)
            monitor.recv_multipart()
            reader.disable_monitor()
        time.sleep(0.1)  # the subscription follows the handshake, and is never acknowledged

        topic, source = f"shots/{channel}/".encode(), uuid.uuid4().hex
        writer.connect(shots)
        while not (b"\1" + topic).startswith(writer.recv()):  # a frame sent before the daemon subscribes is dropped
            pass
        frame = {"v": 1, "seq": 0, "source": source, "shape": traces.shape, "dtype": "float32"}
        payload = msgpack.packb(frame | {"data": traces.astype("<f4").tobytes()})
        while writer.poll(100):  # further subscriptions give the daemon's limit
            name, _, rest = writer.recv().partition(b"/")
            limit, _, prefix = rest.partition(b"/")
            if name == b"\1~frame-limit" and topic.startswith(prefix) and len(payload) > int(limit):
                raise ValueError(f"{len(payload)} bytes exceed {int(limit)}; send fewer shots, or raise limits.frame")
        writer.send_multipart([topic, payload])

        while (answer := msgpack.unpackb(reader.recv_multipart()[1])).get("source") != source:  # another publisher's
            pass
    if answer["status"] != "ok":
        raise RuntimeError(answer.get("error") or answer["status"])
    return np.frombuffer(answer["labels"], np.uint8), np.frombuffer(answer["p1"], "<f4")


if __name__ == "__main__":
    for label, p1 in zip(*classify(np.load(sys.argv[1]), *sys.argv[2:]), strict=True):
        print(label, p1)
