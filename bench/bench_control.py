"""Mutated requests to a real daemon's control socket."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import zmq

import readoutd
from bench.figure import Figure
from bench.mutate import Findings, fuzz, mutants, mutate_msgpack
from readoutd.daemon.launch import Daemon, launch
from readoutd.errors import DaemonError
from readoutd.model.model import Model
from readoutd.wire.control import decode_reply, encode_request
from readoutd.wire.frame import encode_frame

INPUTS = 25_000


def figures() -> Iterator[Figure]:
    model = readoutd.train(readoutd.simulate("integrated", shots=1000), method="matched-filter")
    with tempfile.TemporaryDirectory() as folder, launch("--state", Path(folder)) as daemon:
        yield fuzz_control(daemon, model, INPUTS).figure("control socket", patience=5.0)


def fuzz_control(daemon: Daemon, model: Model, count: int) -> Findings:
    """No reply, a malformed one, or an internal error counts as a crash. ``slowest`` is the longest wait."""
    requests: dict[str, dict[str, object]] = {
        "hello": {},
        "status": {},
        "list": {"channel": "q0"},
        "push": {"channel": "q0", "content": model.content, "name": "q0.onnx", "hold": True, "force": False},
        "activate": {"channel": "q0", "model": model.id, "force": True},
        "rollback": {"channel": "q0", "force": False},
        "release": {"channel": "q0"},
        "retrain": {"channel": "q0", "wait": True},
        "tap": {"stream": "q0", "token": "t"},
        "upload": {"token": "t", "content": encode_frame(readoutd.simulate("integrated", shots=4), 0)},
        "calibrate": {"channel": "q0", "token": "t", "frames": 2, "method": "bank", "if_frequency": 5e7, "unit": "V"},
        "discard": {"token": "t"},
    }
    originals = [encode_request(7, op, **arguments) for op, arguments in requests.items()]
    waits = []
    with readoutd.Control(daemon.control) as control, zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        control.push("q0", model)
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(daemon.control)

        def ask(request: bytes) -> None:
            start = time.monotonic()
            socket.send(request)
            reply = socket.recv()
            waits.append(time.monotonic() - start)
            try:
                decode_reply(reply)
            except DaemonError as error:
                if str(error).startswith(("internal error", "the reply is not")):
                    raise RuntimeError(str(error)) from error
                raise

        findings = fuzz(ask, mutants(originals, count, 0, mutate_msgpack))
        if any(control.status()["restarts"].values()):
            findings.crashes.append((count, "a process of the daemon was restarted"))
    findings.slowest = max(waits)
    return findings
