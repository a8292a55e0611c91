"""Read messages from the shot socket, and keep those that the shot loop has not come to within a bound in bytes.

ZeroMQ's queue counts messages. A short one would slow small frames and lose the last frames of an ipc sender, and
shortening a live one can block it for good. So it stays long, and is emptied whenever it might have grown large: every
10 ms of processor time a signal handler looks at the process's memory, and if that has risen, it moves the messages
here, where their sizes are known. The handler cannot run during the compiled loop, which reads the socket itself.
"""

import contextlib
import ctypes
import math
import mmap
import os
import select
import signal
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, Protocol

import zmq

from readoutd.daemon.loop.budget import NO_SLEEP
from readoutd.daemon.loop.receiver import rejection
from readoutd.wire.frame import RejectedFrame, ShotFrame, decode_frame
from readoutd.wire.limits import MIB, Limits
from readoutd.wire.unpack import SMALL

QUEUED_FRAMES = 256
"""The length of ZeroMQ's queue for each sender."""
WITHOUT_SAMPLES = 0
"""In place of a message's number of parts: its payload is a decoded frame whose samples were dropped."""
_LOOK_EVERY = 0.01  # seconds of processor time, which includes that of ZeroMQ's thread
_RISE = 8 * MIB
_OVERHEAD, _HEADER = 256, 4096  # bytes around a message that is held, and in a frame without samples
_LONGEST_TOPIC = 256
_NO_WAIT = int(zmq.NOBLOCK)

ReadMessage = tuple[bytes, Any, int, float, bool]
"""A message's topic, second part and number of parts, when it was read, and whether to answer it at once."""


class CompiledReader(Protocol):
    """What an `Intake` needs of a `CompiledLoop`."""

    def receive(self, shots: zmq.Socket | None, wait: bool, until: float) -> ReadMessage | None: ...

    def publish_held_back(self) -> None: ...


@dataclass(slots=True, eq=False)
class _HeldMessage:
    topic: bytes
    payload: Any
    parts: int
    size: int


class Intake:
    """The shot socket's messages, in order. Only the main thread may make or use it.

    Beyond ``limit`` bytes, the oldest large frames of the stream that has most lose their samples, and are answered
    ``shed``. If that leaves no room, a message is dropped, and shows as a gap in its stream's ``seq``.

    held: the messages that were taken from ZeroMQ early. ZeroMQ's descriptor does not signal those.
    """

    def __init__(self, socket: zmq.Socket, limit: int, limits: Limits, compiled: CompiledReader | None = None) -> None:
        self._socket, self._recv, self._limit, self._limits = socket, socket.recv, limit, limits
        self._compiled = compiled
        self.held: deque[_HeldMessage] = deque()
        self._large: dict[bytes, deque[_HeldMessage]] = {}
        self._large_bytes: Counter[bytes] = Counter()
        self._size = 0
        self._in_use = False
        self._lowest = 0

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Keep ZeroMQ's queue small for the length of a ``with`` block."""
        if not os.path.exists("/proc/self/statm"):  # not Linux
            yield
            return
        with open("/proc/self/statm", "rb", buffering=0) as statm:
            self._statm = statm.fileno()
            self._lowest = self._resident()
            signal.signal(signal.SIGPROF, self._look)
            signal.setitimer(signal.ITIMER_PROF, _LOOK_EVERY, _LOOK_EVERY)
            try:
                yield
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
                signal.signal(signal.SIGPROF, lambda *_: None)  # one may be on its way

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the socket to the caller for the length of a ``with`` block."""
        self._in_use = True
        try:
            yield
        finally:
            self._in_use = False

    def receive(self, wait: bool, until: float) -> ReadMessage | None:
        """The next message for Python. Raises `zmq.Again` if there is none, which with ``wait`` is after a sleep.

        The compiled loop answers usual frames meanwhile. If it has only those, this is None, by the time ``until``.
        """
        self._in_use = True
        try:
            message = self._next(wait, until)
        finally:
            self._in_use = False
        if message is None and self._compiled:
            self._compiled.publish_held_back()
        return message

    def already_read(self) -> Iterator[ReadMessage]:
        """Have the compiled loop finish with what it has read, and yield the messages that are Python's."""
        with contextlib.suppress(zmq.Again):
            while self._compiled:
                if message := self._compiled.receive(None, False, math.inf):
                    yield message
                self._compiled.publish_held_back()

    def poll(self, poller: select.poll, milliseconds: float) -> list[tuple[int, int]]:
        """Wait on a poller that has the socket, unless a message is held."""
        self._in_use = True
        events = poller.poll(0 if self.held else milliseconds)
        self._in_use = False
        return events

    def _next(self, wait: bool, until: float) -> ReadMessage | None:
        if self.held:
            if self._compiled:
                with contextlib.suppress(zmq.Again):
                    return self._compiled.receive(None, False, until)  # what it has read is older
            return *self._release(), monotonic(), False
        if self._compiled:
            return self._compiled.receive(self._socket, wait, until)
        asleep = monotonic()
        message, now = self._read(0 if wait else _NO_WAIT), monotonic()
        return *message, now, wait and now - asleep > NO_SLEEP

    def _read(self, flags: int) -> tuple[bytes, Any, int]:
        recv = self._recv
        first = recv(flags, False)
        if not first.more:
            return first.bytes, b"", 1
        part, parts = recv(0, False), 2
        payload = part.bytes if len(part) <= SMALL else part.buffer
        while part.more:
            part, parts = recv(0, False), parts + 1
        return first.bytes, payload, parts

    def _resident(self) -> int:
        return int(os.pread(self._statm, 128, 0).split()[1]) * mmap.PAGESIZE

    def _look(self, *_: object) -> None:
        """The signal handler. It runs between any two steps of the main thread, so it touches only this object."""
        if self._in_use:
            return
        with self.paused():
            resident = self._resident()
            if resident < self._lowest + _RISE:
                self._lowest = min(self._lowest, resident)
                return
            if self._empty_queue():
                _return_free_memory()
            self._lowest = self._resident()

    def _empty_queue(self) -> bool:
        """Hold what ZeroMQ has, unless it is a flood of small frames. Returns whether there was too much."""
        overflowed, small_in_a_row = False, 0
        with contextlib.suppress(zmq.Again):
            for _ in range(64 * QUEUED_FRAMES):
                topic, payload, parts = self._read(_NO_WAIT)
                overflowed |= self._hold(topic[:_LONGEST_TOPIC], payload, parts)
                small_in_a_row = small_in_a_row + 1 if len(payload) <= SMALL else 0
                if small_in_a_row > 2 * QUEUED_FRAMES:
                    break
        return overflowed

    def _hold(self, topic: bytes, payload: Any, parts: int) -> bool:
        """Add a message, making room first. Returns whether there was too little."""
        message = _HeldMessage(topic, payload, parts, len(payload) + _OVERHEAD)
        is_full = self._size + message.size > self._limit
        while self._large and self._size + message.size > self._limit:
            self._drop_samples(self._take_large(max(self._large, key=self._large_bytes.__getitem__)))
        if self._size <= self._limit + _RISE:
            self.held.append(message)
            self._size += message.size
            if len(payload) > SMALL and parts == 2:
                self._large.setdefault(topic, deque()).append(message)
                self._large_bytes[topic] += message.size
        return is_full

    def _take_large(self, topic: bytes) -> _HeldMessage:
        message = self._large[topic].popleft()
        self._large_bytes[topic] -= message.size
        if not self._large[topic]:
            del self._large[topic], self._large_bytes[topic]
        return message

    def _drop_samples(self, message: _HeldMessage) -> None:
        frame: ShotFrame | RejectedFrame
        try:
            frame = replace(decode_frame(message.payload, self._limits), data=b"", phase=None, prepared=None)
        except RejectedFrame as rejected:
            frame = rejection(rejected, str(rejected))
        self._size += _HEADER - message.size
        message.payload, message.parts, message.size = frame, WITHOUT_SAMPLES, _HEADER

    def _release(self) -> tuple[bytes, Any, int]:
        message = self.held.popleft()
        self._size -= message.size
        if (large := self._large.get(message.topic)) and large[0] is message:
            self._take_large(message.topic)
        return message.topic, message.payload, message.parts


def _return_free_memory() -> None:
    """Give back what glibc keeps of freed frames. Otherwise ZeroMQ could fill that again with no rise to be seen."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
