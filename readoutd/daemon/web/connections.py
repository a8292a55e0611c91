"""An HTTP server for small read-only resources, on which no client can keep another waiting.

`http.server` gives each connection a thread for as long as its client trickles bytes. Here one thread serves all, each
connection has a deadline, and a new one displaces the oldest when there are too many.
"""

import asyncio
import logging
import re
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
MAX_REQUEST = 32 * 1024
DEADLINE = 20.0
"""Seconds for a client to send its request and read the response."""

_REQUEST_LINE = re.compile(rb"([A-Z]+) ([!-~]+) HTTP/1\.[01]\r?\n")
_COMMON_HEADERS = (
    "Allow: GET, HEAD\r\n"
    "Cache-Control: no-store\r\n"
    "Connection: close\r\n"
    "Content-Security-Policy: default-src 'self'\r\n"
    "X-Content-Type-Options: nosniff\r\n"
)


@dataclass(frozen=True)
class Response:
    """An HTTP response."""

    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"

    @classmethod
    def text(cls, status: HTTPStatus, sentence: str) -> "Response":
        """A plain-text response of one line."""
        return cls(status, f"{sentence}\n".encode())

    def head(self) -> bytes:
        """The status line and headers, with the blank line that ends them."""
        return (
            f"HTTP/1.1 {self.status.value} {self.status.phrase}\r\n{_COMMON_HEADERS}"
            f"Content-Type: {self.content_type}\r\nContent-Length: {len(self.body)}\r\n\r\n"
        ).encode()


class HttpServer:
    """An HTTP server that answers GET and HEAD with ``respond(target)``, on a thread of its own.

    The constructor binds the address.
    """

    def __init__(self, host: str, port: int, respond: Callable[[str], Response], deadline: float = DEADLINE) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = socket.create_server((host, port), family=family)
        self.port: int = self._socket.getsockname()[1]
        self._respond, self._deadline = respond, deadline
        self._clients: list[asyncio.StreamWriter] = []
        self._closing = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=lambda: self._loop.run_until_complete(self._serve()), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()
        self._socket.close()

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._handle_connection, sock=self._socket, limit=MAX_REQUEST)
        await self._closing.wait()
        server.close()
        while handlers := asyncio.all_tasks() - {asyncio.current_task()}:
            for client in self._clients:
                client.transport.abort()
            await asyncio.wait(handlers, timeout=0.05)

    async def _handle_connection(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.append(writer)
        for displaced in self._clients[:-MAX_CONNECTIONS]:
            displaced.transport.abort()
        try:
            async with asyncio.timeout(self._deadline):
                writer.write(self._answer(await _read_request(reader)))
                writer.write_eof()
                # Closing with bytes unread would reset the connection and could take the response with it.
                await reader.read(MAX_REQUEST)
                writer.close()
                await writer.wait_closed()
        except OSError:  # the deadline, or a client that left
            writer.transport.abort()
        finally:
            self._clients.remove(writer)

    def _answer(self, request: tuple[str, str] | None) -> bytes:
        method, target = request or ("", "")
        if request is None:
            response = Response.text(HTTPStatus.BAD_REQUEST, f"send an HTTP request of at most {MAX_REQUEST} bytes")
        elif method not in ("GET", "HEAD"):
            response = Response.text(HTTPStatus.METHOD_NOT_ALLOWED, "this address is read-only; use GET")
        else:
            try:
                response = self._respond(target)
            except Exception:
                log.exception("cannot answer a request for %.80r", target)
                response = Response.text(HTTPStatus.INTERNAL_SERVER_ERROR, "the daemon's log has the cause")
        return response.head() + (b"" if method == "HEAD" else response.body)


async def _read_request(reader: asyncio.StreamReader) -> tuple[str, str] | None:
    """The method and target, or None where the request is malformed, cut off or too long."""
    try:
        line = await reader.readline()
        match, size = _REQUEST_LINE.fullmatch(line), len(line)
        while match and size <= MAX_REQUEST and (line := await reader.readline()):
            if not line.strip():
                return match[1].decode(), match[2].decode()
            size += len(line)
    except ValueError:  # one line is longer than the reader's limit
        pass
    return None
