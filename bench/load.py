"""A digitizer and a reader in one thread, as light as they can be, so that the server's cost shows."""

import secrets
import select
import statistics
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import psutil
import zmq

from readoutd.shots.shots import Shots
from readoutd.wire.frame import encode_frame
from readoutd.wire.names import shots_topic
from readoutd.wire.unpack import SMALL

_FIRST_SEQ = 2**40  # msgpack gives a number this large a fixed width, so it can be changed in place
_SEQ = struct.Struct(">Q")
_MORE = int(zmq.SNDMORE)
_PATIENCE_MS = 30_000


class Frames:
    """Ready-made frames that take turns, on each stream in turn, with only their ``seq`` to be filled in.

    They hold ``distinct`` shots at least. A channel that gets the same few hundred again and again takes more looks.
    """

    def __init__(
        self, shots: Shots, size: int, streams: Sequence[str] = ("q0",), calibration: bool = False, distinct: int = 0
    ) -> None:
        self.size = size
        self.window = 256 if size < 16 else 16
        """The frames that a flood keeps on their way. There are more buffers, since large ones are sent uncopied."""
        self.parts = [shots[start : start + size] for start in range(0, max(2 * self.window * size, distinct), size)]
        source = secrets.token_hex(6)
        described = [part if calibration else Shots(part.traces, None, part.sample_period) for part in self.parts]
        self._payloads = [bytearray(encode_frame(part, _FIRST_SEQ, source=source, sent_ns=2**60)) for part in described]
        self._place = self._payloads[0].index(_SEQ.pack(_FIRST_SEQ))
        self._topics = [shots_topic(stream) for stream in streams]
        self.bytes = len(self._payloads[0])
        self.sent = 0

    def send(self, socket: zmq.Socket) -> None:
        seq, stream = divmod(self.sent, len(self._topics))
        # Each round skips a part, or a stream could get the same few shots for ever, which is a fault of its line.
        payload = self._payloads[(self.sent + seq * (len(self._topics) > 1)) % len(self._payloads)]
        _SEQ.pack_into(payload, self._place, _FIRST_SEQ + seq)
        self.sent += 1
        socket.send(self._topics[stream], _MORE)
        socket.send(payload, 0, self.bytes <= SMALL)

    def part_of(self, seq: int) -> int:
        """Which of `parts` an answer belongs to, where there is one stream."""
        return (seq - _FIRST_SEQ) % len(self.parts)


class Load:
    """A connection to one server. An answer that does not come is an error."""

    def __init__(self, shots: str, labels: str, topic: bytes = b"") -> None:
        self._context = zmq.Context()
        self._in, self._out = self._context.socket(zmq.SUB), self._context.socket(zmq.XPUB)
        self._in.rcvhwm = self._out.sndhwm = 0
        self._in.rcvtimeo = self._out.rcvtimeo = _PATIENCE_MS
        self._in.subscribe(topic)
        self._in.connect(labels)
        self._out.connect(shots)
        self._out.recv()
        time.sleep(0.2)  # a subscription to a PUB socket is never acknowledged

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._context.destroy(0)

    def exchange(self, frames: Frames) -> bytes:
        frames.send(self._out)
        return self.receive()

    def receive(self) -> bytes:
        self._in.recv()
        return self._in.recv()

    def round_trips(self, frames: Frames, seconds: float) -> list[float]:
        """One frame at a time."""
        marks = [time.perf_counter()]
        while marks[-1] < marks[0] + seconds:
            self.exchange(frames)
            marks.append(time.perf_counter())
        return np.diff(marks).tolist()

    def flood(self, frames: Frames, seconds: float) -> float:
        """Frames per second, with `Frames.window` of them on their way."""
        recv, start, first = self._in.recv, time.perf_counter(), frames.sent
        for _ in range(frames.window):
            frames.send(self._out)
        while time.perf_counter() < start + seconds:
            recv(), recv()
            frames.send(self._out)
        for _ in range(frames.window):
            recv(), recv()
        return (frames.sent - first) / (time.perf_counter() - start)

    def paced(self, frames: Frames, rate: float, seconds: float) -> tuple[np.ndarray, list[bytes]]:
        """Offer ``rate`` frames a second to one stream, whatever comes back. Returns the latencies and the answers.

        A latency runs from when the frame was due, so a stall counts for every frame that it delays.
        """
        count, start, sent = int(rate * seconds), time.perf_counter(), 0
        answers: list[bytes] = []
        times: list[float] = []
        while len(answers) < count:
            wait = start + sent / rate - time.perf_counter() if sent < count else _PATIENCE_MS / 1000
            if wait <= 0:
                frames.send(self._out)
                sent += 1
            if self._in.get(zmq.EVENTS):
                answers.append(self.receive())
                times.append(time.perf_counter())
            elif wait > 0 and not select.select([self._in], [], [], wait)[0] and sent == count:
                raise TimeoutError(f"{count - len(answers)} of {count} frames were not answered")
        return np.array(times) - start - np.arange(count) / rate, answers


def alternating(blocks: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median of each block's result, with the blocks taking turns."""
    results = [{name: block() for name, block in blocks.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in results) for name in blocks}


def pooled(blocks: Mapping[str, Callable[[], Sequence[float] | np.ndarray]], rounds: int) -> dict[str, np.ndarray]:
    """All of each block's times, with the blocks taking turns."""
    results = [{name: block() for name, block in blocks.items()} for _ in range(rounds)]
    return {name: np.concatenate([each[name] for each in results]) for name in blocks}


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:,.0f} µs"


def processor_time(pid: int) -> float:
    """The seconds that a process and its children have run, on all their threads, to the nanosecond."""
    family = [process := psutil.Process(pid), *process.children()]
    files = [path for each in family for path in Path(f"/proc/{each.pid}/task").glob("*/schedstat")]
    return sum(int(path.read_text().split()[0]) for path in files) / 1e9
