"""A client's socket for control requests, one at a time."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import zmq

from readoutd.client.connection import ClientKeys, connect, new_socket, no_answer_advice
from readoutd.errors import DaemonError, DaemonTimeout
from readoutd.units import format_time
from readoutd.wire.control import decode_reply, encode_request

CONNECTING = 5.0
"""Seconds after which it is clear that no daemon is there."""
_LOOK_EVERY = 0.1


class DaemonGone(DaemonError):
    """The error for a connection that ended before the reply came."""


class ControlSocket:
    """A DEALER socket that opens when it is used. It never leaves a request in a queue for a later daemon."""

    def __init__(self, address: str, keys: ClientKeys | None) -> None:
        self.address, self._keys = address, keys
        self._ids = itertools.count()
        self._socket: zmq.Socket | None = None

    def ask(
        self,
        op: str,
        arguments: dict[str, Any],
        connecting: float,
        timeout: float,
        waiting: Callable[[], None] = lambda: None,
    ) -> dict[str, Any]:
        """Send a request, and return its result.

        It waits ``connecting`` seconds for a daemon and ``timeout`` for the reply, and calls ``waiting`` meanwhile.
        """
        request = encode_request(next(self._ids), op, **arguments)
        try:
            reply = self._exchange(self._connected(connecting, waiting), request, timeout, waiting)
        except BaseException:
            self.close()  # or the late reply would be taken for that of the next request
            raise
        return decode_reply(reply)

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()

    def _connected(self, seconds: float, waiting: Callable[[], None]) -> zmq.Socket:
        if self._socket is None:
            self._socket = new_socket(zmq.Context.instance(), zmq.DEALER, self._keys)
            self._socket.immediate = True  # so it can send only while it is connected
            connect(self._socket, self.address)
        deadline = time.monotonic() + seconds
        while not self._socket.poll(math.ceil(1000 * min(seconds, _LOOK_EVERY)), zmq.POLLOUT):
            if time.monotonic() >= deadline:
                raise DaemonTimeout(f"no daemon answers at {self.address}; {no_answer_advice(self._keys)}")
            waiting()
        return self._socket

    def _exchange(self, socket: zmq.Socket, request: bytes, timeout: float, waiting: Callable[[], None]) -> bytes:
        deadline = time.monotonic() + timeout
        try:
            socket.send(request, zmq.NOBLOCK)
        except zmq.Again:
            raise self._gone() from None
        while not socket.poll(int(1000 * _LOOK_EVERY)):
            if not socket.poll(0, zmq.POLLOUT | zmq.POLLIN):
                raise self._gone()
            if time.monotonic() > deadline:
                raise DaemonTimeout(
                    f"the daemon at {self.address} gave no reply in {format_time(timeout)}; see its log"
                )
            waiting()
        return socket.recv_multipart()[-1]

    def _gone(self) -> DaemonGone:
        return DaemonGone(
            f"the daemon at {self.address} went away before it replied; "
            "when it is back, `readoutd model list` shows whether a change was made"
        )
