"""Taps: copies of a stream's frames, and of their answers, for a client that records it."""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic, monotonic_ns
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

    def add_frame(self, payload: Buffer, after: float, until: float) -> None:
        """Copy a frame, which was read later than ``after`` and no later than ``until``, if there is room."""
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
        self._after, self._until = array("d"), array("d")

    def add_frame(self, payload: Buffer, after: float, until: float) -> None:
        if self.size >= _TAP_BYTES - _ANSWER_ROOM:
            return
        if len(self._until) == _AWAITED:
            del self._after[: _AWAITED // 4], self._until[: _AWAITED // 4]
            self._first += _AWAITED // 4
        self._add(msgpack.packb((self._first + len(self._until), None)), payload)
        self._after.append(after)
        self._until.append(until)

    def add_answer(self, read_at: float, channel: str, answer: bytes) -> None:
        place = bisect_left(self._until, read_at)
        if place < len(self._until) and self._after[place] < read_at and self.size < _TAP_BYTES:
            self._add(msgpack.packb((self._first + place, channel)), answer)


class Taps:
    """The open taps, by topic and client's token.

    A full tap drops frames, and its reader sees the gap in their ``seq``. While any is open, `copy` must follow the
    receipt of every message whose answers are fed, and ``clock`` must be the one by which frames are read.
    """

    def __init__(self, feed: AnswerFeed, clock: Callable[[], float] = monotonic) -> None:
        self.open: dict[tuple[bytes, str], _Tap] = {}
        self._feed, self._clock = feed, clock
        self._copied_until = 0.0
        self._early: list[tuple[float, str, bytes]] = []  # answers to the message that is being received

    def copy(self, topic: bytes, payload: Buffer) -> None:
        """Add the message that has just been received to each tap on its topic, with any answers that it has had."""
        after, self._copied_until = self._copied_until, self._clock()
        for tap in self.open.values():
            if tap.topic == topic:
                tap.add_frame(payload, after, self._copied_until)
                for answer in self._early:
                    tap.add_answer(*answer)
        self._early.clear()

    def read(self, topic: bytes, token: str, now: float) -> list[Buffer] | None:
        """Remove and return a tap's oldest items, up to about `_REPLY_BYTES`, and renew its lease.

        The first call with a token from `tap_token` opens the tap, or returns None if too many are open.
        """
        self.expire(now)
        if (topic, token) not in self.open:
            if len(self.open) >= MAX_TAPS:
                return None
            self.open[topic, token] = (_AnswerTap if token.startswith(_WITH_ANSWERS) else _Tap)(topic)
            self._copied_until = self._clock()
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
        if read_at > self._copied_until:
            self._early.append((read_at, channel, answer))
        else:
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
