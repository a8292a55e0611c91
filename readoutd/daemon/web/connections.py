"""Tornado's HTTP server, set up for small read-only resources and with limits on slow and numerous clients.

Tornado parses requests and writes responses. It has no limit on connections, and waits for ever for a client that does
not read, so each connection gets a deadline here, and a new one displaces the oldest when there are too many.
"""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from tornado import httpserver, httputil, iostream

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
MAX_REQUEST = 32 * 1024
DEADLINE = 20.0
"""Seconds for a client to send its request and read the response."""

_COMMON_HEADERS = {
    "Allow": "GET, HEAD",
    "Cache-Control": "no-store",
    "Connection": "close",
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
}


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

    @property
    def headers(self) -> dict[str, str]:
        return _COMMON_HEADERS | {"Content-Type": self.content_type, "Content-Length": str(len(self.body))}


Responder = Callable[[str], Awaitable[Response]]
"""Gives the response for a request's target. It must not block, and is cancelled if the connection is dropped."""


class ReadOnlyServer:
    """An HTTP server that answers GET and HEAD with ``respond(target)``, on a thread of its own.

    The constructor binds the address.
    """

    def __init__(self, host: str, port: int, respond: Responder, deadline: float = DEADLINE) -> None:
        logging.getLogger("tornado.general").setLevel(logging.ERROR)  # below that, a line for each bad client
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = socket.create_server((host, port), family=family)
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._respond, self._deadline = respond, deadline
        self._closing = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="http", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()
        self._socket.close()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = httpserver.HTTPServer(
            _Exchanges(self._respond), no_keep_alive=True, max_header_size=MAX_REQUEST, max_body_size=MAX_REQUEST
        )
        accepting = asyncio.create_task(self._accept(server))
        await self._closing.wait()
        accepting.cancel()
        await server.close_all_connections()

    async def _accept(self, server: httpserver.HTTPServer) -> None:
        """Hand connections to the server. Its own listener would spin on a traceback while descriptors run out."""
        streams: list[_ClientStream] = []
        while True:
            try:
                client, address = await self._loop.sock_accept(self._socket)
            except OSError as error:
                log.warning("cannot accept an HTTP connection: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            streams = [stream for stream in streams if not stream.closed()]
            if len(streams) >= MAX_CONNECTIONS:
                streams[0].close()
            streams.append(_ClientStream(client, self._deadline))
            server.handle_stream(streams[-1], address)
            await asyncio.sleep(0)  # or a burst of connections would displace each other before any is read


class _ClientStream(iostream.IOStream):
    """A connection that closes at its deadline, and that tells a client why its request cannot be parsed.

    Left alone, Tornado refuses a malformed request without headers, and a long one without a word.
    """

    _BARE_REFUSAL = b"HTTP/1.1 400 Bad Request\r\n\r\n"

    def __init__(self, client: socket.socket, deadline: float) -> None:
        super().__init__(client)
        self._expiry = asyncio.get_running_loop().call_later(deadline, self.close)
        self.answering: asyncio.Task[None] | None = None

    def read_until_regex(self, regex: bytes, max_bytes: int | None = None) -> Awaitable[bytes]:
        """Read the request's head, but not the blank line that ends it.

        With nothing left unread, Tornado would drop a client that has only finished sending, as ``nc -N`` does. What
        starts with no method, as after a mistyped ``https://``, may never bring a blank line, and ends at once.
        """
        return super().read_until_regex(rb"\A[^A-Z\r\n]|\n(?=\r?\n)", max_bytes)

    def write(self, data: bytes | memoryview) -> "asyncio.Future[None]":
        return super().write(self._refusal() if data == self._BARE_REFUSAL else data)

    def close_fd(self) -> None:
        self._expiry.cancel()
        if isinstance(self.error, iostream.UnsatisfiableReadError):
            with contextlib.suppress(OSError):
                self.socket.send(self._refusal())
        if self.answering:
            self.answering.cancel()
        super().close_fd()

    def _refusal(self) -> bytes:
        if self.answering:  # the fault is in the body, and the request has had its response
            return b""
        response = Response.text(HTTPStatus.BAD_REQUEST, f"send an HTTP request of at most {MAX_REQUEST} bytes")
        headers = "".join(f"{name}: {value}\r\n" for name, value in response.headers.items())
        return self._BARE_REFUSAL[:-2] + f"{headers}\r\n".encode() + response.body


@dataclass(frozen=True)
class _Exchanges(httputil.HTTPServerConnectionDelegate):
    """Gives Tornado an `_Exchange` for each request."""

    respond: Responder

    def start_request(self, server_conn: Any, request_conn: httputil.HTTPConnection) -> "_Exchange":
        return _Exchange(server_conn.stream, request_conn, self.respond)


@dataclass(frozen=True)
class _Exchange(httputil.HTTPMessageDelegate):
    """One request and its response. No route takes a body, so it answers at once and any body is discarded."""

    stream: _ClientStream
    connection: httputil.HTTPConnection
    respond: Responder

    async def headers_received(self, start_line: Any, headers: httputil.HTTPHeaders) -> None:
        self.stream.answering = asyncio.create_task(self._answer(start_line.method, start_line.path))
        await asyncio.wait([self.stream.answering])

    def finish(self) -> None:
        self.connection.finish()

    async def _answer(self, method: str, target: str) -> None:
        response = Response.text(HTTPStatus.METHOD_NOT_ALLOWED, "this address is read-only; use GET")
        if method in ("GET", "HEAD"):
            try:
                response = await self.respond(target)
            except Exception:
                log.exception("cannot answer a request for %.80r", target)
                response = Response.text(HTTPStatus.INTERNAL_SERVER_ERROR, "the daemon's log has the cause")
        status = httputil.ResponseStartLine("HTTP/1.1", response.status.value, response.status.phrase)
        body = None if method == "HEAD" else response.body
        self.connection.write_headers(status, httputil.HTTPHeaders(response.headers), body)
