"""The daemon's peak memory under floods and stalled peers, against its formula. The shots are simulated."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import zmq

import readoutd
from bench.figure import Figure
from readoutd.daemon.launch import Daemon, launch
from readoutd.daemon.settings.config import Config
from readoutd.daemon.settings.config_file import load_config
from readoutd.daemon.settings.memory_bound import worst_case
from readoutd.shots.shots import Shots
from readoutd.wire.control import encode_request
from readoutd.wire.frame import encode_frame
from readoutd.wire.limits import MIB

SETTINGS = """
retrain = "off"
[limits]
frame = "8MiB"
model = "4MiB"
backlog = "32MiB"
unread = "16MiB"
unsent = "32MiB"
replies = "16MiB"
reports = "16MiB"
"""
_PATIENCE_MS = 120_000


class Stress:
    """One sender and one reader that keeps up, and the ways in which they fill a daemon's queues."""

    def __init__(self, daemon: Daemon, context: zmq.Context, shots: Shots) -> None:
        self._daemon, self._context, self._seq = daemon, context, 0
        self._small, self._large = Shots(shots.traces[:1]), Shots(np.tile(shots.traces, (49, 1, 1)))
        self._in = self._connected(zmq.SUB, daemon.labels, 0)
        self._out = self._connected(zmq.XPUB, daemon.shots, 8)
        self._out.xpub_nodrop = True
        self._out.recv()
        while not self._in.poll(200):
            self._send("q0", self._small, details=True)
        while self._in.poll(500):
            self._in.recv_multipart()

    def large_frames(self) -> None:
        """Small frames, and then large ones that come faster than they are labelled."""
        small, large = (encode_frame(shots, 0, details=True) for shots in (self._small, self._large))
        frames = [small] * 1000 + [large] * 200
        for payload in frames:  # uncopied, so that they come as fast as the network allows
            self._out.send_multipart([b"shots/q0/", payload], copy=False)
        for _ in frames:
            self._in.recv_multipart()

    def large_answers(self) -> None:
        """Shots of one byte, whose answers have 1 MB."""
        points = Shots(np.zeros((200_000, 1, 1), np.int8))
        for _ in range(800):
            self._send("wide", points)
            self._in.recv_multipart()

    def stalled_reader(self) -> None:
        """The same again, with a second reader that never reads."""
        with self._connected(zmq.SUB, self._daemon.labels, 1):
            self.large_answers()

    def deaf_recorder(self) -> None:
        """A control client that asks for copies of large frames, and never reads them."""
        with self._connected(zmq.DEALER, self._daemon.control, 1) as deaf:
            for number in range(100):
                deaf.send(encode_request(number, "tap", stream="taped", token="deaf"))
                self._send("taped", self._large)
                self._in.recv_multipart()

    def _connected(self, kind: int, address: str, queue: int) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, _PATIENCE_MS, _PATIENCE_MS
        if kind == zmq.XPUB:
            socket.sndhwm = queue
        else:
            socket.rcvhwm = queue
        if kind == zmq.SUB:
            socket.subscribe(b"")
        socket.connect(address)
        return socket

    def _send(self, stream: str, shots: Shots, details: bool = False) -> None:
        self._out.send_multipart([f"shots/{stream}/".encode(), encode_frame(shots, self._seq, details=details)])
        self._seq += 1


def peak_of(process: psutil.Process) -> int:
    """The most resident memory since the kernel's record was last cleared."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text("ascii"))
    assert found
    return 1024 * int(found[1])


def growth(process: psutil.Process, work: Callable[[], None]) -> int:
    """By how many bytes a process's resident memory rises during ``work``, at its peak."""
    Path(f"/proc/{process.pid}/clear_refs").write_text("5", "ascii")
    before = process.memory_info().rss
    work()
    return peak_of(process) - before


def short_shots() -> Shots:
    """Shots of 40 bytes. A full frame of them, with details, keeps the shot loop busy while many more arrive."""
    shots = readoutd.simulate("paper", shots=4000, seed=1)
    return Shots((shots.traces[:, 60:100:2] / shots.traces.std() * 20).astype(np.int8), shots.prepared)


@contextmanager
def _stressed(shots: Shots, *flags: object) -> Iterator[tuple[Stress, psutil.Process, psutil.Process]]:
    """A new daemon's `Stress`, supervisor and shot loop. In a used one, freed memory could hide the growth."""
    with launch(*flags) as daemon:
        supervisor, context = psutil.Process(daemon.process.pid), zmq.Context()
        (loop,) = (child for child in supervisor.children() if "readoutd.daemon.loop" in child.cmdline())
        try:
            yield Stress(daemon, context, shots), supervisor, loop
        finally:
            context.destroy(0)


def measure(shots: Shots, config: Config, *flags: object) -> Iterator[Figure]:
    terms = worst_case(config, readers=2, recorders=1, shot_bytes=40, details=True).terms
    with _stressed(shots, *flags) as (stress, supervisor, loop):
        at_rest = supervisor.memory_info().rss + loop.memory_info().rss
        yield _figure("Both processes at rest", at_rest, terms, ["processes"])
        flood, parts = growth(loop, stress.large_frames), ["senders", "unread", "backlog", "labelling"]
        yield _figure("Growth with 1,000 small frames, then 200 of 7.5 MiB", flood, terms, parts)
    with _stressed(shots, *flags) as (stress, _, loop):
        stress.large_answers()  # so that the next figure is the reader's doing alone
        stalled = growth(loop, stress.stalled_reader)
        yield _figure("Growth as a reader stalls through 800 MB of answers", stalled, terms, ["unsent", "readers"])
    with _stressed(shots, *flags) as (stress, supervisor, _):
        deaf = growth(supervisor, stress.deaf_recorder)
        yield _figure("Growth as a recorder reads none of 750 MiB", deaf, terms, ["replies", "taps"])


def _figure(name: str, size: int, terms: dict[str, int], parts: list[str]) -> Figure:
    allowed = sum(terms[part] for part in parts)
    return Figure(name, f"{size / MIB:.0f} MiB", " + ".join(parts), f"{allowed / MIB:.0f} MiB", size <= allowed)


def figures() -> Iterator[Figure]:
    shots = short_shots()
    with tempfile.TemporaryDirectory() as folder:
        (settings := Path(folder, "small.toml")).write_text(SETTINGS, "utf-8")
        readoutd.train(shots[:2000], "matched-filter").save(model := Path(folder, "q0.onnx"))
        yield from measure(shots, load_config(settings), "--config", settings, f"--model=q0={model}")
