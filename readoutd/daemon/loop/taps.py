"""Taps: copies of a stream's frames, for a client that records it."""

from collections import deque
from dataclasses import dataclass, field

from readoutd.wire.limits import MIB
from readoutd.wire.unpack import Buffer

LEASE = 5.0
"""Seconds after which a tap that is not read is closed."""
MAX_TAPS = 8
_TAP_BYTES = 64 * MIB
_OVERHEAD = 64
_REPLY_BYTES = 8 * MIB


@dataclass
class _Tap:
    """One client's queue of copied frames, which expires at ``until``."""

    topic: bytes
    until: float
    payloads: deque[Buffer] = field(default_factory=deque)
    size: int = 0


class Taps:
    """The open taps, by topic and client's token.

    A full tap drops frames, and its reader sees the gap in their ``seq``.
    """

    def __init__(self) -> None:
        self.open: dict[tuple[bytes, str], _Tap] = {}

    def copy(self, topic: bytes, payload: Buffer) -> None:
        """Add a frame to each tap on its topic that has room."""
        for tap in self.open.values():
            if tap.topic == topic and tap.size < _TAP_BYTES:
                tap.payloads.append(payload)
                tap.size += len(payload) + _OVERHEAD

    def read(self, topic: bytes, token: str, now: float) -> list[Buffer] | None:
        """Remove and return a tap's oldest frames, up to about `_REPLY_BYTES`, and renew its lease.

        The first call with a token opens the tap, or returns None if too many are open.
        """
        self.expire(now)
        if (topic, token) not in self.open and len(self.open) >= MAX_TAPS:
            return None
        tap = self.open.setdefault((topic, token), _Tap(topic, now))
        tap.until = now + LEASE
        taken, goal = [], tap.size - _REPLY_BYTES
        while tap.payloads and tap.size > goal:
            taken.append(tap.payloads.popleft())
            tap.size -= len(taken[-1]) + _OVERHEAD
        return taken

    def expire(self, now: float) -> None:
        """Close the taps whose lease has run out."""
        for key in [key for key, tap in self.open.items() if tap.until < now]:
            del self.open[key]
