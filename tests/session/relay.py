"""A relay on loopback between a session and a daemon, in which a test loses, delays or changes messages."""

import threading
from contextlib import contextmanager

import msgpack
import zmq

import readoutd


def unchanged(fields):
    return [fields]


@contextmanager
def relayed(daemon, *, frames=unchanged, answers=unchanged, timeout=120):
    """A session whose frames and answers pass through functions that return what is to go on in place of each.

    Those without shots pass as they are.
    """
    with zmq.Context() as context:
        shots_in, shots_out, labels_in, labels_out = sockets = [context.socket(k) for k in (zmq.SUB, zmq.PUB) * 2]
        for socket in sockets:
            socket.linger = 0
        addresses = {
            name: f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
            for name, socket in (("shots", shots_in), ("labels", labels_out))
        }
        shots_out.connect(daemon.shots)
        labels_in.connect(daemon.labels)
        shots_in.subscribe(b"")
        labels_in.subscribe(b"")
        routes = {shots_in: (shots_out, frames, "data"), labels_in: (labels_out, answers, "labels")}
        stop = threading.Event()

        def forward():
            while not stop.is_set():
                for source in zmq.select(list(routes), [], [], 0.02)[0]:
                    (topic, payload), (target, change, key) = source.recv_multipart(), routes[source]
                    fields = msgpack.unpackb(payload)
                    for each in change(fields) if fields[key] else [fields]:
                        target.send_multipart([topic, msgpack.packb(each)])

        thread = threading.Thread(target=forward)
        thread.start()
        try:
            with readoutd.connect(daemon.control, timeout=timeout, **addresses) as session:
                yield session
        finally:
            stop.set()
            thread.join()
            for socket in sockets:
                socket.close()
