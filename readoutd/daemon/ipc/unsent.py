"""A bound in bytes on the messages that ZeroMQ holds for peers that do not read.

A high-water mark counts messages, and lowering it on a live socket can block a healthy peer for good. So the bytes are
measured, and beyond the limit the peer that is furthest behind is disconnected, which frees its queue.
"""

import math
import random
from collections import deque
from time import monotonic, sleep

import zmq

from readoutd.daemon.ipc.peers import Peer, Peers

_SAMPLES = 256  # in a full queue, which gives its size to 6%
_SMALLEST_STEP = 16_384
_SURELY_OVER = 1.25
_FREEING = 0.5
_BURST, _NO_PROGRESS, _NAP = 0.5, 0.1, 0.002
_NO_PATIENCE = 60.0  # seconds after a disconnection, or a slow peer that keeps coming back would slow the sender


class UnsentBytes:
    """Estimates a socket's unsent bytes from a random sample of its messages, and keeps them within ``limit``.

    The sender subtracts each message's size from ``until_sample``. Where that goes below zero, it sends what `sample`
    returns in place of the message's last part. ZeroMQ says when every peer has had such a part.

    disconnected: the names of the peers that were disconnected. The owner takes them from here.
    """

    def __init__(self, peers: Peers, limit: int) -> None:
        self._peers, self._limit = peers, limit
        self._step = max(limit // _SAMPLES, _SMALLEST_STEP)
        self._samples: list[tuple[zmq.MessageTracker, float]] = []
        self._behind: dict[Peer, float] = {}
        self._disconnected_at = self._calm_at = -math.inf
        self.disconnected: deque[str] = deque(maxlen=1024)
        self.until_sample = 0  # the first starts pyzmq's thread for such parts

    def sample(self, part: bytes, size: int) -> zmq.Frame:
        """The last part of a message of ``size`` bytes, made so that it can be followed. Makes room first."""
        self.until_sample = int(random.expovariate(1 / self._step))
        stands_for = size / -math.expm1(-size / self._step)  # its size, over its chance of being sampled
        self._make_room(self._unsent_after_burst(), stands_for)
        frame = zmq.Frame(part, track=True, copy=False)
        assert frame.tracker is not None
        self._samples.append((frame.tracker, stands_for))
        return frame

    def _unsent(self) -> float:
        self._samples = [each for each in self._samples if not each[0].done]
        return sum(weight for _, weight in self._samples)

    def _unsent_after_burst(self) -> float:
        """The unsent bytes. If they passed the limit within `_BURST` seconds, peers get the rest of that time to read.

        Shedding a backlog makes answers faster than any reader takes them, and must not cost one its connection.
        """
        unsent, progressed = self._unsent(), monotonic()
        while unsent > self._limit and monotonic() < min(self._calm_at + _BURST, progressed + _NO_PROGRESS):
            sleep(_NAP)
            before, unsent = unsent, self._unsent()
            if unsent < before:
                progressed = monotonic()
        return unsent

    def _make_room(self, unsent: float, sent: float) -> None:
        """Disconnect one peer if too much is unsent.

        A peer gets further behind by what is sent while the kernel takes no more for it, and catches up otherwise.
        """
        if unsent < self._limit / 8:
            self._behind = {}
            if monotonic() > self._disconnected_at + _NO_PATIENCE:
                self._calm_at = monotonic()
            return
        peers = list(self._peers.open.values())
        full = [peer for peer in peers if peer.is_full()]
        self._behind = {
            peer: max(0.0, self._behind.get(peer, 0.0) + (sent if peer in full else -sent)) for peer in peers
        }
        if unsent <= self._limit or not full:
            return
        worst = max(full, key=self._behind.__getitem__)
        # A queue is freed some milliseconds after its peer is disconnected. Meanwhile a busy peer is not to be blamed.
        is_settled = monotonic() > self._disconnected_at + _FREEING
        if self._behind[worst] > self._limit / 2 or (is_settled and unsent > _SURELY_OVER * self._limit):
            worst.disconnect()
            self.disconnected.append(worst.name)
            self._disconnected_at, self._calm_at = monotonic(), -math.inf
