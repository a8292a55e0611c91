"""Messages between the daemon's processes, over a socket pair. Only `Link.wait` and `Link.drain` block.

A message is a msgpack map. Bulk bytes follow it uncopied, and come out under the key ``data``. The end of the stream
tells either process that the other is gone.
"""

import select
import socket
import struct
from array import array
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any

import msgpack

from readoutd.daemon.ipc.heartbeat import BEAT_INTERVAL, Heartbeat

Message = dict[str, Any]

_SIZES = struct.Struct("<QQ")  # of the map, and of the bulk bytes
_PIECES_PER_WRITE = 512  # below every system's IOV_MAX
_DESCRIPTOR = array("i").itemsize


class LinkClosed(Exception):
    """The process at the other end has closed its socket, or died."""


class Link:
    """One end of a message connection between two processes.

    ``queued`` is the number of bytes that wait for `flush`. A child's end has its ``heartbeat``, which beats while it
    blocks.
    """

    def __init__(self, end: socket.socket, heartbeat: Heartbeat | None = None) -> None:
        end.setblocking(False)
        self.socket, self.heartbeat = end, heartbeat
        self.queued = 0
        self._pack = msgpack.Packer().pack
        self._outgoing: deque[bytes | memoryview] = deque()
        self._sockets_out: deque[socket.socket] = deque()
        self._sockets_in: deque[socket.socket] = deque()
        self._incoming = memoryview(bytearray(_SIZES.size))
        self._filled = 0
        self._map_size: int | None = None

    def fileno(self) -> int:
        return self.socket.fileno()

    def close(self) -> None:
        for each in (self.socket, *self._sockets_out, *self._sockets_in):
            each.close()

    def send(self, message: Message, data: Iterable[bytes | memoryview] = (), end: socket.socket | None = None) -> None:
        """Queue a message. ``end`` is a socket that goes with it, for `take_socket`; our copy is closed."""
        packed, pieces = self._pack(message), [piece for piece in data if len(piece)]
        size = sum(map(len, pieces))
        self._outgoing.append(_SIZES.pack(len(packed), size) + packed)
        self._outgoing.extend(pieces)
        self.queued += _SIZES.size + len(packed) + size
        if end is not None:
            self._sockets_out.append(end)

    def flush(self) -> None:
        """Write as much of the queue as the socket takes in one call."""
        if not self._outgoing:
            return
        # A write carries at most one socket. Writing one piece at a time keeps a message from overtaking its socket.
        pieces = list(islice(self._outgoing, 1 if self._sockets_out else _PIECES_PER_WRITE))
        ends = islice(self._sockets_out, 1)
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", [end.fileno()])) for end in ends]
        try:
            written = self.socket.sendmsg(pieces, rights)
        except BlockingIOError:
            return
        except ConnectionError as error:
            raise LinkClosed from error
        if rights:
            self._sockets_out.popleft().close()
        self.queued -= written
        while written:
            piece = self._outgoing.popleft()
            if written < len(piece):
                self._outgoing.appendleft(memoryview(piece)[written:])
                break
            written -= len(piece)

    def receive(self) -> Message | None:
        """The next message, or None while it has not come whole."""
        while self._fill():
            whole, self._filled = self._incoming, 0
            if self._map_size is None:
                self._map_size, size = _SIZES.unpack(whole)
                self._incoming = memoryview(bytearray(self._map_size + size))
                continue
            message = msgpack.unpackb(whole[: self._map_size])
            message["data"] = whole[self._map_size :]
            self._incoming, self._map_size = memoryview(bytearray(_SIZES.size)), None
            return message
        return None

    def take_socket(self) -> socket.socket:
        """The socket that came with the message just received."""
        return self._sockets_in.popleft()

    def drain(self) -> None:
        """Block until all that is queued has been written."""
        self.flush()
        while self.queued:
            self._block(select.POLLOUT)
            self.flush()

    def wait(self) -> Message:
        """`drain`, then block until the next message."""
        self.drain()
        while True:
            self._block(select.POLLIN)
            if (message := self.receive()) is not None:
                return message

    def _block(self, event: int) -> None:
        poller = select.poll()
        poller.register(self.socket, event)
        if self.heartbeat is None:
            poller.poll()
            return
        self.heartbeat.beat()
        while not poller.poll(1000 * BEAT_INTERVAL):
            self.heartbeat.beat()

    def _fill(self) -> bool:
        while self._filled < len(self._incoming):
            room = [self._incoming[self._filled :]]
            try:
                count, rights, _, _ = self.socket.recvmsg_into(room, socket.CMSG_SPACE(_DESCRIPTOR))
            except BlockingIOError:
                return False
            except ConnectionError as error:
                raise LinkClosed from error
            if not count:
                raise LinkClosed
            self._filled += count
            self._sockets_in.extend(socket.socket(fileno=array("i", packed)[0]) for _, _, packed in rights)
        return True
