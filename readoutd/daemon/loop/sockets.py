"""The shot loop's two ZeroMQ sockets."""

import errno
from collections.abc import Mapping
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from readoutd.client.connection import new_socket
from readoutd.daemon.access import AccessControl
from readoutd.daemon.settings.config import Config
from readoutd.wire.limits import MIB
from readoutd.wire.names import SHOTS_PREFIX, shots_topic

_UNREAD_FRAMES = 256  # for each publisher, in ZeroMQ, where the backlog's limit does not reach
_LINGER_MS = 2000
_RETRY_AFTER = 1.0
_CONNECTION_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED

_send = zmq.backend.Socket.send  # the method of `zmq.Socket` adds a third to the cost, for options that we do not use
_MORE = int(zmq.SNDMORE)


class LabelSocket:
    """The PUB socket on which answers are published.

    It never waits: a reader that is ``limits.label_queue`` answers behind loses the next.
    """

    def __init__(self, config: Config, context: zmq.Context, access: AccessControl) -> None:
        self.socket = new_socket(context, zmq.PUB, None)
        self.socket.sndhwm = config.limits.label_queue
        self.socket.maxmsgsize = 4096  # a reader sends only subscriptions
        self.address = access.bind(self.socket, config.labels)

    def publish(self, topic: bytes, answer: bytes) -> None:
        _send(self.socket, topic, _MORE)
        _send(self.socket, answer)

    def update_readers(self) -> None:
        """Let ZeroMQ take in new readers and forget old ones, which it otherwise does only when we send."""
        self.socket.get(zmq.EVENTS)

    def close(self) -> None:
        self.socket.close(_LINGER_MS)


class ShotSocket:
    """The SUB socket on which frames arrive.

    A frame somewhat over the limit is read, so that it can be answered. For a far larger one ZeroMQ drops the
    connection unread, and if we made that connection it never tries again. `reconnect_dropped` does.
    """

    def __init__(self, config: Config, context: zmq.Context, access: AccessControl) -> None:
        self._access, self._digitizers = access, config.shots_from
        self.socket = new_socket(context, zmq.SUB, None)
        self.socket.rcvhwm = _UNREAD_FRAMES
        self.socket.maxmsgsize = config.limits.frame + max(config.limits.frame, 64 * MIB)
        self.prefixes = [shots_topic(stream) for stream in config.streams] if config.streams else [SHOTS_PREFIX]
        for topic in self.prefixes:
            self.socket.subscribe(topic)
        self._monitor = self.socket.get_monitor_socket(_CONNECTION_EVENTS)
        self._connections: set[int] = set()
        self._dropped: dict[str, float] = {}
        self.address = access.bind(self.socket, config.shots)
        for address in self._digitizers:
            access.connect(self.socket, address)

    def reconnect_dropped(self, now: float) -> list[str]:
        """Connect again to the digitizers that ZeroMQ dropped a while ago and is not retrying. Returns those."""
        while self._monitor.poll(0):
            self._handle_event(recv_monitor_message(self._monitor), now)
        due = [address for address, time in self._dropped.items() if now - time >= _RETRY_AFTER]
        for address in due:
            del self._dropped[address]
            try:
                self.socket.disconnect(address)
            except zmq.ZMQError as error:
                if error.errno != errno.ENOENT:  # ZeroMQ may have forgotten it already
                    raise
            self._access.connect(self.socket, address)
        return due

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close()

    def _handle_event(self, event: Mapping[str, Any], now: float) -> None:
        """Track, from a monitor event, which connections to digitizers have been dropped.

        A peer that connected to us is also reported when it leaves; its descriptor tells it from our own connections.
        """
        addresses = self._addresses_of(event["endpoint"].decode())
        if event["event"] == zmq.EVENT_CONNECTED:
            self._connections.add(event["value"])
        elif event["event"] == zmq.EVENT_CONNECT_RETRIED:
            for address in addresses:
                self._dropped.pop(address, None)
        elif event["value"] in self._connections:
            self._connections.remove(event["value"])
            self._dropped |= dict.fromkeys(addresses, now)

    def _addresses_of(self, endpoint: str) -> list[str]:
        """The configured digitizer addresses that a monitor event's endpoint may stand for.

        An event may give the peer's IP address, so a digitizer known by its host name is matched by its port.
        """
        if endpoint in self._digitizers:
            return [endpoint]
        return [address for address in self._digitizers if address.rpartition(":")[2] == endpoint.rpartition(":")[2]]
