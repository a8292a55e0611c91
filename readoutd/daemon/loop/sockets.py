"""The shot loop's two ZeroMQ sockets."""

import errno
from collections.abc import Iterator

import zmq

from readoutd.client.connection import new_socket
from readoutd.daemon.access import AccessControl
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.peers import Peers
from readoutd.daemon.ipc.unsent import UnsentBytes
from readoutd.daemon.loop.intake import QUEUED_FRAMES
from readoutd.daemon.settings.config import Config
from readoutd.wire.limits import limit_subscription
from readoutd.wire.names import SHOTS_PREFIX, shots_topic

_LINGER_MS = 2000
_RETRY_AFTER = 1.0

_send = zmq.backend.Socket.send  # the method of `zmq.Socket` adds a third to the cost, for options that we do not use
_MORE = int(zmq.SNDMORE)


class LabelSocket:
    """The PUB socket on which answers are published.

    A reader that is ``limits.label_queue`` answers behind loses the next, and when the answers that
    wait exceed ``limits.unsent``, the reader that is furthest behind is disconnected.
    """

    def __init__(self, config: Config, context: zmq.Context, access: AccessControl) -> None:
        self.socket = new_socket(context, zmq.PUB, None)
        self.socket.sndhwm = config.limits.label_queue
        self.socket.maxmsgsize = 4096  # a reader sends only subscriptions
        self.unsent = UnsentBytes(Peers(self.socket), config.limits.unsent)
        self.address = access.bind(self.socket, config.labels)

    def publish(self, topic: bytes, answer: bytes) -> None:
        unsent = self.unsent
        unsent.until_sample -= len(answer)
        _send(self.socket, topic, _MORE)
        if unsent.until_sample >= 0:
            _send(self.socket, answer)
        else:
            _send(self.socket, unsent.sample(answer, len(answer)), 0, False)

    def update_readers(self) -> Iterator[Message]:
        """Let ZeroMQ take in new readers and forget old ones, which it otherwise does only when we send.

        Yields a report of each reader that was disconnected.
        """
        self.socket.get(zmq.EVENTS)
        while self.unsent.disconnected:
            yield {"cause": "answers", "address": self.unsent.disconnected.popleft()}

    def close(self) -> None:
        self.socket.disable_monitor()
        self.socket.close(_LINGER_MS)


class ShotSocket:
    """The SUB socket on which frames arrive. Further subscriptions tell the senders ``limits.frame``.

    A frame somewhat over the limit is read, so that it can be answered. For a far larger one ZeroMQ drops the
    connection unread, and if we made that connection it never tries again. `mend_dropped` does.
    """

    def __init__(self, config: Config, context: zmq.Context, access: AccessControl) -> None:
        self._access, self._digitizers = access, config.shots_from
        self.socket = new_socket(context, zmq.SUB, None)
        self.socket.rcvhwm = QUEUED_FRAMES
        self.socket.maxmsgsize = config.limits.largest_frame
        self.prefixes = [shots_topic(stream) for stream in config.streams] if config.streams else [SHOTS_PREFIX]
        for topic in self.prefixes:
            self.socket.subscribe(topic)
            self.socket.subscribe(limit_subscription(topic, config.limits.frame))
        self._peers = Peers(self.socket)
        self._dropped: dict[str, float] = {}
        self._oversized: set[str] = set()
        self.address = access.bind(self.socket, config.shots)
        for address in self._digitizers:
            access.connect(self.socket, address)

    def mend_dropped(self, now: float) -> Iterator[Message]:
        """Yield a report of each connection that ZeroMQ dropped, and make again those that it is not retrying."""
        while self._peers.outgoing:
            endpoint, is_retried = self._peers.outgoing.popleft()
            for address in self._addresses_of(endpoint):
                if is_retried:
                    self._dropped.pop(address, None)
                else:
                    self._dropped[address] = now
        while self._peers.oversized:
            if (peer := self._peers.oversized.popleft()).is_outgoing:
                self._oversized.update(self._dropped.keys() & self._addresses_of(peer.endpoint))
            else:
                yield {"cause": "frame", "address": peer.name}
        for address in [address for address, time in self._dropped.items() if now - time >= _RETRY_AFTER]:
            try:
                self.socket.disconnect(address)
            except zmq.ZMQError as error:
                if error.errno == errno.EINTR:
                    continue
                if error.errno != errno.ENOENT:  # ZeroMQ may have forgotten it already
                    raise
            self._access.connect(self.socket, address)
            yield {"cause": "frame" if address in self._oversized else "unknown", "address": address, "again": True}
            del self._dropped[address]
            self._oversized.discard(address)

    def close(self) -> None:
        self.socket.disable_monitor()
        self.socket.close()

    def _addresses_of(self, endpoint: str) -> list[str]:
        """The configured digitizer addresses that a monitor event's endpoint may stand for.

        An event may give the peer's IP address, so a digitizer known by its host name is matched by its port.
        """
        if endpoint in self._digitizers:
            return [endpoint]
        return [address for address in self._digitizers if address.rpartition(":")[2] == endpoint.rpartition(":")[2]]
