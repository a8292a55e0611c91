"""A publisher's socket for one address, which tracks subscriptions and reports a full queue."""

import logging
import math
import threading
import time
from contextlib import suppress
from typing import Any

import zmq

from readoutd.client.connection import ClientKeys, bind, connect, new_socket
from readoutd.wire.limits import LEAST_MARGIN, MIB, read_limit_subscription
from readoutd.wire.unpack import Buffer

_QUEUE_FRAMES = 64
"""The send high-water mark. It is low because it counts frames, not bytes, and lowering it later can block for good."""
_LARGE_FRAME, _QUEUE_BYTES = 5 * MIB, 256 * MIB
"""Larger frames are also counted in bytes."""
_UNCOPIED_FRAME = MIB
"""Larger frames are lent to ZeroMQ. A thread must then free each, which costs more than copying a smaller one."""
_JUST_NOW = 100e-6
"""Seconds for which a look at the subscriptions holds. A daemon that leaves loses the frames under way anyway."""
_LIMIT_FOLLOWS = 0.5  # seconds between a daemon's subscription and its limit, at most
# Plain ints: arithmetic on pyzmq's enums costs more than sending a small frame.
_POLLIN, _FIRST_PART = int(zmq.POLLIN), int(zmq.NOBLOCK | zmq.SNDMORE)

log = logging.getLogger(__name__)


class PublisherSocket:
    """An XPUB socket that reports a missing subscriber or a full queue, where PUB would drop the frame.

    warns: log a daemon's leaving. A session does not, since it sends the lost frames again.
    """

    def __init__(
        self, context: zmq.Context, address: str, keys: ClientKeys | None, *, binds: bool, warns: bool = True
    ) -> None:
        self.address, self._warns = address, warns
        self.socket = new_socket(context, zmq.XPUB, keys)
        self.socket.xpub_nodrop = True
        self.socket.immediate = True  # or else the subscriptions of a daemon would outlive it
        self.socket.sndhwm = _QUEUE_FRAMES
        backend: Any = super(zmq.Socket, self.socket)
        self._send = backend.send  # pyzmq's wrapper around it doubles its cost
        self._polled = [(self.socket, _POLLIN)]
        self._read_at = -math.inf
        self._prefixes: tuple[bytes, ...] = ()
        self._limits: list[tuple[bytes, int]] = []
        self._subscribed_at = 0.0
        self._large: list[tuple[zmq.MessageTracker, int]] = []
        self._used = False
        if binds:
            self.address = bind(self.socket, address)
        else:
            connect(self.socket, address)

    @property
    def unsubscribed(self) -> bool:
        """Whether no daemon has subscribed here to anything."""
        return not self._prefixes

    def has_subscriber(self, topic: bytes) -> bool:
        """Whether a daemon is subscribed to this topic now."""
        self.read_subscriptions()
        return topic.startswith(self._prefixes)

    def just_had_subscriber(self, topic: bytes) -> bool:
        """`has_subscriber`, without its system call for a frame that comes right behind another."""
        if time.perf_counter() - self._read_at > _JUST_NOW:
            self.read_subscriptions()
        return topic.startswith(self._prefixes)

    def frame_limit(self, topic: bytes, size: int) -> int | None:
        """The lowest ``limits.frame`` of the daemons that take this topic; None if none has told it.

        For a frame whose ``size`` could cost the connection, it waits for a limit that may be on its way.
        """
        while True:
            limit = None
            for prefix, each in self._limits:
                if topic.startswith(prefix) and (limit is None or each < limit):
                    limit = each
            if limit is not None or size <= LEAST_MARGIN or time.monotonic() > self._subscribed_at + _LIMIT_FOLLOWS:
                return limit
            self.socket.poll(10)
            self.read_subscriptions()

    def read_subscriptions(self) -> None:
        """Read the pending subscriptions and cancellations, without blocking."""
        self._read_at = time.perf_counter()
        while zmq.zmq_poll(self._polled, 0):
            notice = self.socket.recv()
            if limit := read_limit_subscription(notice[1:]):
                self._limits = [each for each in self._limits if each != limit] + [limit] * (notice[:1] == b"\1")
            elif notice[:1] == b"\1":
                self._prefixes += (notice[1:],)
                self._subscribed_at = time.monotonic()
            elif notice[:1] == b"\0":
                self._prefixes = tuple(prefix for prefix in self._prefixes if prefix != notice[1:])
                if self._used and self._warns:
                    log.warning("the daemon at %s went away; any frame that it had not answered is lost", self.address)
                self._used = False

    def try_send(self, topic: bytes, payload: Buffer) -> bool:
        """Queue a frame, or return False if there is no room. The payload must not be changed afterwards."""
        # A socket may learn that there is room again only when its subscriptions are read.
        return self._queue(topic, payload) or (self.has_subscriber(topic) and self._queue(topic, payload))

    def _queue(self, topic: bytes, payload: Buffer) -> bool:
        size = len(payload)
        if size > _LARGE_FRAME:
            self._large = [each for each in self._large if not each[0].done]
            if sum(queued for _, queued in self._large) >= _QUEUE_BYTES:
                return False
        try:
            self._send(topic, _FIRST_PART)
            if size <= _UNCOPIED_FRAME:
                self._send(payload)
            elif size > _LARGE_FRAME:
                self._large.append((self.socket.send(payload, copy=False, track=True), size))
            else:  # once the program is ending, pyzmq may keep no lent frame alive
                self.socket.send(payload, 0, copy=not threading.main_thread().is_alive())
        except zmq.Again:
            return False
        except KeyboardInterrupt:  # a message left open would swallow the next frame
            with suppress(zmq.Again):
                self.socket.send(b"", zmq.NOBLOCK)
            raise
        self._used = True
        return True
