"""A publisher's socket for one address, which tracks subscriptions and reports a full queue."""

import logging
from contextlib import suppress

import zmq

from readoutd.client.connection import ClientKeys, bind, connect, new_socket

_QUEUE_FRAMES = 64
"""The send high-water mark. It is low because it counts frames, not bytes, and lowering it later can block for good."""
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
        self._prefixes: tuple[bytes, ...] = ()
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

    def read_subscriptions(self) -> None:
        """Read the pending subscriptions and cancellations, without blocking."""
        while self.socket.get(zmq.EVENTS) & _POLLIN:  # type: ignore[operator]
            notice = self.socket.recv()
            if notice[:1] == b"\1":
                self._prefixes += (notice[1:],)
            elif notice[:1] == b"\0":
                self._prefixes = tuple(prefix for prefix in self._prefixes if prefix != notice[1:])
                if self._used and self._warns:
                    log.warning("the daemon at %s went away; any frame that it had not answered is lost", self.address)
                self._used = False

    def try_send(self, topic: bytes, payload: bytes) -> bool:
        """Queue a frame, or return False if there is no room."""
        try:
            self.socket.send(topic, _FIRST_PART)
            self.socket.send(payload)
        except zmq.Again:
            return False
        except KeyboardInterrupt:  # a message left open would swallow the next frame
            with suppress(zmq.Again):
                self.socket.send(b"", zmq.NOBLOCK)
            raise
        self._used = True
        return True
