"""A `Link` on the supervisor's event loop."""

import asyncio
import socket
from collections.abc import Callable, Iterable

from readoutd.daemon.ipc.link import Link, LinkClosed, Message

_MESSAGES_PER_TURN = 32


class AsyncLink:
    """Calls ``hear`` with each message, in order. ``closed`` is set when the other process has gone."""

    def __init__(self, link: Link, hear: Callable[[Message], None]) -> None:
        self._link, self._hear = link, hear
        self._events = asyncio.get_running_loop()
        self._events.add_reader(link, self._read)
        self.closed = asyncio.Event()

    def send(self, message: Message, data: Iterable[bytes] = (), end: socket.socket | None = None) -> None:
        if not self.closed.is_set():
            self._link.send(message, data, end)
            self._write()
        elif end is not None:
            end.close()

    def detach(self) -> socket.socket:
        """Stop listening, and give up the socket."""
        if not self.closed.is_set():
            self._events.remove_reader(self._link)
            self._events.remove_writer(self._link)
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
                self._hear(message)
        except LinkClosed:
            self.close()

    def _write(self) -> None:
        try:
            self._link.flush()
        except LinkClosed:
            self._events.remove_writer(self._link)  # the reader goes on to the end: last words say why it died
            return
        if self._link.queued:
            self._events.add_writer(self._link, self._write)
        else:
            self._events.remove_writer(self._link)
