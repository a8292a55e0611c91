"""A subscriber's socket, which keeps its subscriptions through a daemon's restart."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence

import zmq
from zmq.utils.monitor import recv_monitor_message

from readoutd.client.connection import ClientKeys, connect, new_socket, no_answer_advice
from readoutd.client.message_reader import MessageReader
from readoutd.errors import DaemonError
from readoutd.wire.limits import MIB

_QUEUE = 65_536
"""Answers in ZeroMQ's queue, which is emptied every `_EMPTY_EVERY_MS` because it does not count bytes."""
_EMPTY_EVERY_MS = 100
_KEEPING_UP = 500  # answers read in that time, by a program that the emptying would only slow
HELD_BYTES = 512 * MIB
"""Bytes of answers that wait for a program that is not reading. Any more are dropped."""
_OVERHEAD = 256
_CONNECTING = 5.0
"""Seconds to wait for a host that neither accepts nor refuses."""
_IN_TRANSIT = 0.05
_RECONNECT_MS = 25  # to be back at a restarted daemon before the publishers are

_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_MONITOR_STOPPED | _REFUSALS


class SubscriberSocket:
    """A SUB socket that is subscribed once it is constructed, and resubscribes after a daemon's restart.

    ZeroMQ renews subscriptions on a new connection only once the socket is used again. A program that sends a whole
    experiment before it reads would lose every answer after a restart, so a background thread uses the socket after
    each handshake. That thread also keeps the unread answers within `HELD_BYTES`, and counts the rest in ``dropped``.
    """

    def __init__(self, addresses: Sequence[str], topics: Iterable[bytes], keys: ClientKeys | None) -> None:
        context = zmq.Context()
        self._lock = threading.RLock()
        self._held: deque[list[bytes]] = deque()
        self._held_bytes = self._taken = self.dropped = 0
        self._socket = new_socket(context, zmq.SUB, keys)
        self._socket.rcvhwm, self._socket.reconnect_ivl = _QUEUE, _RECONNECT_MS
        self._reader = MessageReader(self._socket)
        for topic in topics:
            self._socket.subscribe(topic)
        monitor = self._socket.get_monitor_socket(_EVENTS)
        try:
            self._join(addresses, monitor, keys)
        except BaseException:
            self.close()
            raise
        finally:
            threading.Thread(target=self._renew, args=(context, monitor), name="labels", daemon=True).start()

    def take(self, seconds: float) -> list[bytes] | None:
        """Receive the parts of the next message; None if none comes within ``seconds``."""
        with self._lock:
            self._taken += 1
            if self._held:
                self._held_bytes -= _size(self._held[0])
                return self._held.popleft()
            return None if self._socket.closed else self._reader.read(seconds)

    def close(self) -> None:
        with self._lock:
            self._socket.close()
            self._held.clear()

    def _join(self, addresses: Sequence[str], monitor: zmq.Socket, keys: ClientKeys | None) -> None:
        """Connect, and return when each daemon that is there has the subscriptions."""
        start, handshake = time.monotonic(), None
        for address in addresses:
            connect(self._socket, address)
        reported: set[bytes] = set()
        while len(reported) < len(addresses) and time.monotonic() < start + _CONNECTING:
            if not monitor.poll(100):
                continue
            event = recv_monitor_message(monitor)
            reported.add(event["endpoint"])
            if event["event"] & _REFUSALS:
                raise DaemonError(f"{event['endpoint'].decode()} refused this client; {no_answer_advice(keys)}")
            if event["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                handshake = time.monotonic() - start
        # Subscriptions follow the handshake at once, and ZeroMQ never acknowledges them. They have one way to go where
        # the handshake went back and forth, so its duration covers them on a slow network or a busy host.
        if handshake is not None:
            time.sleep(handshake + _IN_TRANSIT)

    def _renew(self, context: zmq.Context, monitor: zmq.Socket) -> None:
        """Use the socket after each handshake, which renews its subscriptions. End its context once it is closed."""
        while (event := _next_event(monitor)) != zmq.EVENT_MONITOR_STOPPED:
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                with self._lock:
                    if not self._socket.closed:
                        self._socket.get(zmq.EVENTS)
            taken, self._taken = self._taken, 0
            for _ in range(_QUEUE if taken < _KEEPING_UP else 0):
                if not self._hold_one():
                    break
        monitor.close(0)
        context.term()

    def _hold_one(self) -> bool:
        """Move a message out of ZeroMQ's queue, or drop it if there is no room. False if none waits unread."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if self._socket.closed or (message := self._reader.read(0)) is None:
                return False
            if self._held_bytes < HELD_BYTES:
                self._held.append(message)
                self._held_bytes += _size(message)
            else:
                self.dropped += 1
            return True
        finally:
            self._lock.release()


def _next_event(monitor: zmq.Socket) -> int | None:
    return recv_monitor_message(monitor)["event"] if monitor.poll(_EMPTY_EVERY_MS) else None


def _size(message: list[bytes]) -> int:
    return sum(map(len, message)) + _OVERHEAD
