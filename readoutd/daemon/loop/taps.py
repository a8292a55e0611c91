"""Taps: copies of a stream's frames, and of their answers, for a client that records it."""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic_ns
from typing import Any

import msgpack

from readoutd.wire.limits import MIB
from readoutd.wire.unpack import Buffer

LEASE = 5.0
"""Seconds after which a tap that is not read is closed."""
MAX_TAPS = 8
_TAP_BYTES = 64 * MIB
_ANSWER_ROOM = 8 * MIB  # of those, what frames leave free for the answers that are still to come
_OVERHEAD = 64
_REPLY_BYTES = 8 * MIB
_AWAITED = 2**18  # frames. The answer to one further back is left out
_WITH_ANSWERS, _FRAMES_ONLY = "answers:", "frames:"


class AnswerFeed:
    """Leads the labeller's answers to the taps. ``listener`` is None while no tap wants them.

    The listener gets the time at which the frame was read, the channel, and the answer as it was published.
    """

    def __init__(self) -> None:
        self.listener: Callable[[float, str, bytes], None] | None = None


class _Tap:
    """One client's queue of copied frames, which expires at ``until``."""

    def __init__(self, topic: bytes) -> None:
        self.topic, self.until, self.size = topic, 0.0, 0
        self._items: deque[tuple[Buffer, ...]] = deque()

    def add_frame(self, payload: Buffer, read_at: float) -> None:
        """Copy a frame, if there is room."""
        if self.size < _TAP_BYTES:
            self._add(payload)

    def add_answer(self, read_at: float, channel: str, answer: bytes) -> None:
        """Copy an answer, if it is wanted and its frame was copied."""

    def take(self) -> list[Buffer]:
        taken: list[Buffer] = []
        goal = self.size - _REPLY_BYTES
        while self._items and self.size > goal:
            taken += (item := self._items.popleft())
            self.size -= _size(item)
        return taken

    def _add(self, *item: Buffer) -> None:
        self._items.append(item)
        self.size += _size(item)


class _AnswerTap(_Tap):
    """A tap that numbers its frames, and copies their answers. Each item is a heading and a payload.

    A frame is known by the time at which it was read, since a sender may give two frames the same ``seq``. The numbers
    start from the clock, so a tap that a new shot loop opens for the same client repeats none.
    """

    def __init__(self, topic: bytes) -> None:
        super().__init__(topic)
        self._first = monotonic_ns() // 100
        self._read_at = array("d")

    def add_frame(self, payload: Buffer, read_at: float) -> None:
        if self.size >= _TAP_BYTES - _ANSWER_ROOM:
            return
        if len(self._read_at) == _AWAITED:
            del self._read_at[: _AWAITED // 4]
            self._first += _AWAITED // 4
        self._add(msgpack.packb((self._first + len(self._read_at), None)), payload)
        self._read_at.append(read_at)

    def add_answer(self, read_at: float, channel: str, answer: bytes) -> None:
        place = bisect_left(self._read_at, read_at)
        if place < len(self._read_at) and self._read_at[place] == read_at and self.size < _TAP_BYTES:
            self._add(msgpack.packb((self._first + place, channel)), answer)


class Taps:
    """The open taps, by topic and client's token. A full tap drops frames, and its reader sees the gap in ``seq``."""

    def __init__(self, feed: AnswerFeed) -> None:
        self.open: dict[tuple[bytes, str], _Tap] = {}
        self._feed = feed

    def is_on(self, topic: bytes) -> bool:
        """Whether any tap copies this topic."""
        return any(tap.topic == topic for tap in self.open.values())

    def copy(self, topic: bytes, payload: Buffer, read_at: float) -> None:
        """Add a message to each tap on its topic, before it is answered."""
        for tap in self.open.values():
            if tap.topic == topic:
                tap.add_frame(payload, read_at)

    def read(self, topic: bytes, token: str, now: float) -> list[Buffer] | None:
        """Remove and return a tap's oldest items, up to about `_REPLY_BYTES`, and renew its lease.

        The first call with a token from `tap_token` opens the tap, or returns None if too many are open.
        """
        self.expire(now)
        if (topic, token) not in self.open:
            if len(self.open) >= MAX_TAPS:
                return None
            self.open[topic, token] = (_AnswerTap if token.startswith(_WITH_ANSWERS) else _Tap)(topic)
            self._listen()
        tap = self.open[topic, token]
        tap.until = now + LEASE
        return tap.take()

    def expire(self, now: float) -> None:
        """Close the taps whose lease has run out."""
        for key in [key for key, tap in self.open.items() if tap.until < now]:
            del self.open[key]
            self._listen()

    def _listen(self) -> None:
        is_wanted = any(isinstance(tap, _AnswerTap) for tap in self.open.values())
        self._feed.listener = self._answered if is_wanted else None

    def _answered(self, read_at: float, channel: str, answer: bytes) -> None:
        for tap in self.open.values():
            tap.add_answer(read_at, channel, answer)


def tap_token(token: str, answers: bool) -> str:
    """The shot loop's name for a client's tap, which says whether it copies answers."""
    return (_WITH_ANSWERS if answers else _FRAMES_ONLY) + token


def tap_result(parts: Sequence[Buffer], answers: bool) -> dict[str, Any]:
    """The result of the control request ``tap``, from what `Taps.read` gave."""
    if not answers:
        return {"frames": list(parts)}
    result: dict[str, Any] = {"frames": [], "numbers": [], "answers": []}
    for heading, payload in zip(parts[::2], parts[1::2], strict=True):
        number, channel = msgpack.unpackb(heading)
        if channel is None:
            result["frames"].append(payload)
            result["numbers"].append(number)
        else:
            result["answers"].append({"number": number, "channel": channel, "answer": payload})
    return result


def _size(item: tuple[Buffer, ...]) -> int:
    return sum(map(len, item)) + _OVERHEAD * len(item)
