"""Receive whole messages from a socket, without the cost of pyzmq's `poll` and `recv_multipart`."""

import math

import zmq

_POLLIN, _NOBLOCK = int(zmq.POLLIN), int(zmq.NOBLOCK)
_POLLS = 32
"""Messages that are polled for, once the queue has been found empty. Reading in vain costs as much as several polls."""


class MessageReader:
    """Reads an open socket's messages. While they are found waiting, it does so without a system call.

    It waits in a poll and not in ``recv``, whose time limit pyzmq starts again after every signal.
    """

    def __init__(self, socket: zmq.Socket) -> None:
        self._recv, self._polled = socket.recv, [(socket, _POLLIN)]
        self._polls_left = _POLLS

    def read(self, seconds: float) -> list[bytes] | None:
        """The parts of the next message; None if none comes in time."""
        if self._polls_left:
            if not zmq.zmq_poll(self._polled, math.ceil(1000 * seconds)):
                return None
            self._polls_left -= 1
        try:
            part = self._recv(_NOBLOCK, False)  # such a part says whether more follow, for less than asking the socket
        except zmq.Again:
            self._polls_left = _POLLS
        else:
            parts = [part.bytes]
            while part.more:
                part = self._recv(0, False)
                parts.append(part.bytes)
            return parts
        return self.read(seconds)
