"""The daemon's two baselines, each in a process of its own: a bare relay, and the script that a lab would write."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import msgpack
import numpy as np
import zmq

_FREE_PORTS = ("tcp://127.0.0.1:*",) * 2


@contextmanager
def running(server: Callable[..., None], *arguments: Any) -> Iterator[tuple[str, str, int]]:
    """Yields the addresses for shots and for labels, and the server's process id."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=server, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        yield *ours.recv(), process.pid
    finally:
        process.kill()
        process.join()


def relay(parent: Connection, answer_sizes: dict[int, int], addresses: tuple[str, str] = _FREE_PORTS) -> None:
    """Answers each frame, unread and uncopied, with as many bytes as the daemon's answer to a frame of its size."""
    shots, labels = _bind(parent, addresses)
    answers = {frame: bytes(answer) for frame, answer in answer_sizes.items()}
    recv, send, more = shots.recv, labels.send, int(zmq.SNDMORE)
    while True:
        topic = recv()
        frame = recv(copy=False)
        send(topic, more)
        send(answers[len(frame)])


def lab_script(parent: Connection, pipeline: Any) -> None:
    """pyzmq, msgpack, and skl2onnx's own graph of a PCA and an SVC in onnxruntime."""
    from bench.baselines import stock_graph

    classify = stock_graph(pipeline)
    shots, labels = _bind(parent)
    while True:
        topic, payload = shots.recv_multipart()
        frame = msgpack.unpackb(payload)
        rows = (
            np.frombuffer(frame["data"], frame["dtype"]).reshape(frame["shape"][0], -1).astype(np.float32, copy=False)
        )
        answer = {"seq": frame["seq"], "status": "ok", "labels": classify(rows).astype(np.uint8).tobytes()}
        labels.send_multipart([topic, msgpack.packb(answer)])


def _bind(parent: Connection, addresses: tuple[str, str] = _FREE_PORTS) -> tuple[zmq.Socket, zmq.Socket]:
    context: zmq.Context = zmq.Context.instance()
    shots, labels = context.socket(zmq.SUB), context.socket(zmq.PUB)
    shots.subscribe(b"shots/")
    labels.sndhwm = 0
    shots.bind(addresses[0])
    labels.bind(addresses[1])
    parent.send(tuple(socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in (shots, labels)))
    return shots, labels
