"""A subscriber's socket, which keeps its subscriptions through a daemon's restart."""

import math
import threading
import time
from collections.abc import Iterable, Sequence

import zmq
from zmq.utils.monitor import recv_monitor_message

from readoutd.client.connection import ClientKeys, connect, new_socket, no_answer_advice
from readoutd.errors import DaemonError

_QUEUE = 65_536
"""Answers that wait here to be read. Behind them the daemon queues more, and then drops."""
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
    each handshake.
    """

    def __init__(self, addresses: Sequence[str], topics: Iterable[bytes], keys: ClientKeys | None) -> None:
        context = zmq.Context()
        self._lock = threading.RLock()
        self._socket = new_socket(context, zmq.SUB, keys)
        self._socket.rcvhwm, self._socket.reconnect_ivl = _QUEUE, _RECONNECT_MS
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
            if self._socket.closed or not self._socket.poll(math.ceil(1000 * seconds)):
                return None
            return self._socket.recv_multipart()

    def close(self) -> None:
        with self._lock:
            self._socket.close()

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
        while (event := recv_monitor_message(monitor)["event"]) != zmq.EVENT_MONITOR_STOPPED:
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                with self._lock:
                    if not self._socket.closed:
                        self._socket.get(zmq.EVENTS)
        monitor.close(0)
        context.term()
