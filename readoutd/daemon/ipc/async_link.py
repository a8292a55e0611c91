"""A `Link` on the supervisor's event loop."""

import asyncio
import socket
from collections.abc import Callable, Iterable

from readoutd.daemon.ipc.link import Link, LinkClosed, Message

_MESSAGES_PER_TURN = 32


class AsyncLink:
    """A `Link` driven by asyncio, which calls ``on_message`` with each incoming message, in order.

    ``closed`` is set when the other process has gone.
    """

    def __init__(self, link: Link, on_message: Callable[[Message], None]) -> None:
        self._link, self._on_message = link, on_message
        self._event_loop = asyncio.get_running_loop()
        self._event_loop.add_reader(link, self._read)
        self.closed = asyncio.Event()

    def send(self, message: Message, data: Iterable[bytes] = (), end: socket.socket | None = None) -> None:
        """Send a message as `Link.send` does, without blocking. On a closed link it is dropped."""
        if not self.closed.is_set():
            self._link.send(message, data, end)
            self._write()
        elif end is not None:
            end.close()

    def detach(self) -> socket.socket:
        """Stop reading and writing, and return the socket without closing it."""
        if not self.closed.is_set():
            self._event_loop.remove_reader(self._link)
            self._event_loop.remove_writer(self._link)
            self.closed.set()
        return self._link.socket

    def close(self) -> None:
        self.detach()
        self._link.close()

    def _read(self) -> None:
        try:
            for _ in range(_MESSAGES_PER_TURN):
                if (message := self._link.receive()) is None:
                    return
                self._on_message(message)
        except LinkClosed:
            self.close()

    def _write(self) -> None:
        try:
            self._link.flush()
        except LinkClosed:
            self._event_loop.remove_writer(
                self._link
            )  # the reader goes on to the end: the last message says why it died
            return
        if self._link.queued:
            self._event_loop.add_writer(self._link, self._write)
        else:
            self._event_loop.remove_writer(self._link)
