"""The connections of a ZeroMQ socket: who is at the other end, and which were dropped for a message too large.

ZeroMQ's monitor gives a connection's descriptor, and no cause for its end. So a copy of each descriptor is kept. When
ZeroMQ closes its own, the copy shows whether the peer has left, or is still sending.
"""

import contextlib
import os
import select
import socket
import struct
import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = _OPENED | _REFUSED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_MONITOR_STOPPED
_GONE = select.POLLHUP | select.POLLERR | getattr(select, "POLLRDHUP", 0)
_STILL_SENDING = 2**18  # bytes: far more than any handshake
_PAUSE = 1.0  # seconds without a byte after which a peer is not sending
_CREDENTIALS = struct.Struct("3i")


@dataclass(eq=False)
class Peer:
    """One connection. ``end`` is our copy of its descriptor, and ``endpoint`` what we bound or connected to."""

    end: socket.socket
    name: str
    endpoint: str
    is_outgoing: bool

    def is_full(self) -> bool:
        """Whether the kernel takes no more for this peer, so that what we send waits in ZeroMQ."""
        return self._state(select.POLLOUT) == 0

    def has_left(self) -> bool:
        return self._state(_GONE) != 0

    def disconnect(self) -> None:
        """End the connection, upon which ZeroMQ frees its queue."""
        with contextlib.suppress(OSError):
            self.end.shutdown(socket.SHUT_RDWR)

    def _state(self, events: int) -> int:
        poller = select.poll()
        try:
            poller.register(self.end, events)
        except ValueError:  # closed meanwhile
            return select.POLLNVAL
        return sum(found for _, found in poller.poll(0))


class Peers:
    """Follows a socket's connections in a thread, from before it binds until it or its context is closed.

    open: the connections, by ZeroMQ's descriptor.
    oversized: those that ZeroMQ closed while the peer went on sending, which is what a message over ``MAXMSGSIZE``
        causes. The owner takes them from here.
    outgoing: for the connections that we made, the endpoint at each end and each retry, and whether it is a retry. The
        owner takes these too.
    """

    def __init__(self, watched: zmq.Socket) -> None:
        self.open: dict[int, Peer] = {}
        self.oversized: deque[Peer] = deque(maxlen=1024)
        self.outgoing: deque[tuple[str, bool]] = deque(maxlen=2**16)
        self._connected: set[int] = set()
        self._unproven: dict[int, Peer] = {}
        self._was_refused = False
        address = f"inproc://peers-{id(self)}"
        watched.monitor(address, _EVENTS)
        monitor: zmq.Socket = zmq.Socket(watched.context, zmq.PAIR)  # unknown to `Context.destroy`, as in `access`
        monitor.linger = 0
        monitor.connect(address)
        threading.Thread(target=self._follow, args=(monitor,), name="peers", daemon=True).start()

    def _follow(self, monitor: zmq.Socket) -> None:
        with monitor, contextlib.suppress(zmq.ContextTerminated):
            while (event := recv_monitor_message(monitor))["event"] != zmq.EVENT_MONITOR_STOPPED:
                self._handle(dict(event))
                # ZeroMQ reports an end before it closes the descriptor. With no report waiting, a copy that was just
                # made is of that connection, and not of a later one with the same number.
                if self._unproven and not monitor.poll(0):
                    self.open, self._unproven = self.open | self._unproven, {}
        for peer in (self.open | self._unproven).values():
            peer.end.close()

    def _handle(self, event: dict[str, Any]) -> None:
        kind, descriptor, endpoint = event["event"], event["value"], event["endpoint"].decode(errors="replace")
        if kind & _OPENED:
            if kind == zmq.EVENT_CONNECTED:
                self._connected.add(descriptor)
            if peer := _copy(descriptor, endpoint, kind == zmq.EVENT_CONNECTED):
                self._unproven[descriptor] = peer
        elif kind == zmq.EVENT_CONNECT_RETRIED:
            self.outgoing.append((endpoint, True))
        elif kind == zmq.EVENT_DISCONNECTED:
            if descriptor in self._connected:
                self._connected.remove(descriptor)
                self.outgoing.append((endpoint, False))
            self._ended(descriptor)
        self._was_refused = bool(kind & _REFUSED)

    def _ended(self, descriptor: int) -> None:
        if peer := self._unproven.pop(descriptor, None):
            peer.end.close()
        elif peer := self.open.pop(descriptor, None):
            if self._was_refused or peer.has_left():
                peer.end.close()
            else:
                threading.Thread(target=self._judge, args=(peer,), name="peer", daemon=True).start()

    def _judge(self, peer: Peer) -> None:
        """Read on from a connection that ZeroMQ closed first, to see whether it was in the middle of much data."""
        left = _STILL_SENDING
        with peer.end, contextlib.suppress(OSError):
            peer.end.settimeout(_PAUSE)
            while left > 0 and (data := peer.end.recv(left)):
                left -= len(data)
            if left <= 0:
                self.oversized.append(peer)


def _copy(descriptor: int, endpoint: str, is_outgoing: bool) -> Peer | None:
    """The connection with this descriptor; None if it is gone, or if this process has no descriptor to spare."""
    try:
        copy = os.dup(descriptor)
    except OSError:
        return None
    try:
        end = socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        return None
    return Peer(end, endpoint if is_outgoing else _name_of(end, endpoint), endpoint, is_outgoing)


def _name_of(end: socket.socket, endpoint: str) -> str:
    """The address of a peer that connected to us, or over ipc its process."""
    with contextlib.suppress(OSError, AttributeError):
        if end.family == socket.AF_UNIX:
            pid, _, _ = _CREDENTIALS.unpack(end.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))
            return f"process {pid} on {endpoint}" if pid else f"a process on {endpoint}"
        host, port, *_ = end.getpeername()
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return f"a peer on {endpoint}"
