import asyncio
import gc
import logging
import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress
from http import HTTPStatus
from http.client import HTTPConnection

import psutil
import pytest

from readoutd.daemon.web.connections import MAX_CONNECTIONS, MAX_REQUEST, ReadOnlyServer, Response
from readoutd.daemon.web.server import WebServer
from readoutd.errors import DaemonError

LARGE = 16 * 2**20
HEADERS = {
    b"Allow: GET, HEAD",
    b"Cache-Control: no-store",
    b"Connection: close",
    b"Content-Security-Policy: default-src 'self'",
    b"X-Content-Type-Options: nosniff",
    b"Content-Type: text/plain; charset=utf-8",
}


async def respond(target):
    await asyncio.sleep(0.01)  # as for a snapshot
    if target == "/bug":
        raise ZeroDivisionError
    return Response(HTTPStatus.OK, bytes(LARGE) if target == "/large" else target.encode())


@pytest.fixture
def serve(caplog):
    """Starts servers. No client may make them, Tornado or asyncio log a line."""
    caplog.set_level(logging.INFO)
    servers = []

    def start(**options):
        servers.append(server := ReadOnlyServer("127.0.0.1", 0, respond, **options))
        server.start()
        return server.port

    yield start
    for server in servers:
        server.close()
    gc.collect(1)
    assert [line.getMessage() for line in caplog.get_records("call") + caplog.records if "/bug" not in line.args] == []


def ask(port, target="/hello", method="GET"):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, target)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def connect(port, sent):
    client = socket.create_connection(("127.0.0.1", port), timeout=60)
    client.sendall(sent)
    return client


def read_all(client):
    """The head's lines and the body, up to the end of the connection."""
    received = bytearray()
    with suppress(ConnectionResetError):
        while part := client.recv(2**20):
            received += part
    head, _, body = bytes(received).partition(b"\r\n\r\n")
    return head.split(b"\r\n"), body


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def open_connections(port):
    """How many connections the server holds, as the kernel has it."""
    return sum(each.laddr.port == port and bool(each.raddr) for each in psutil.Process().net_connections("tcp4"))


def test_get_and_head_and_nothing_else(serve):
    port = serve()
    assert ask(port) == (200, b"/hello")
    assert ask(port, "/large") == (200, bytes(LARGE))
    assert ask(port, method="HEAD") == (200, b"")
    assert [ask(port, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [405] * 3


def test_a_fault_in_one_response_is_logged_and_spoils_no_other(serve, caplog):
    port = serve()
    assert ask(port, "/bug")[0] == 500
    assert "ZeroDivisionError" in caplog.text
    assert ask(port)[0] == 200


REQUESTS = {
    "get": (b"GET /a HTTP/1.1\r\nHost: x\r\n\r\n", 200),
    "by hand": (b"GET /a HTTP/1.0\n\n", 200),
    "two at once": (b"GET /a HTTP/1.1\r\n\r\n" * 2, 200),
    "post": (b"POST /a HTTP/1.1\r\nContent-Length: 2\r\n\r\nab", 405),
    "huge post": (b"POST /a HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\nab", 405),
    "unknown method": (b"BREW /a HTTP/1.1\r\n\r\n", 405),
    "binary": (b"\x16\x03\x01\xff\n", 400),
    "no target": (b"GET\r\n\r\n", 400),
    "bad header": (b"GET /a HTTP/1.1\r\n\x00\r\n\r\n", 400),
    "long line": (b"GET /" + b"a" * MAX_REQUEST, 400),
    "many headers": (b"GET / HTTP/1.1\r\n" + b"a: b\r\n" * 6000, 400),
}


@pytest.mark.parametrize(("sent", "status"), REQUESTS.values(), ids=REQUESTS)
def test_each_request_gets_one_response_with_all_headers(serve, sent, status):
    with connect(serve(deadline=3600), sent) as client:
        (first, *headers), body = read_all(client)
    assert first.startswith(b"HTTP/1.1 %d " % status)
    assert body
    assert set(headers) == HEADERS | {b"Content-Length: %d" % len(body)}


def test_head_gives_the_length_and_no_body(serve):
    with connect(serve(), b"HEAD /hello HTTP/1.1\r\n\r\n") as client:
        head, body = read_all(client)
    assert (b"Content-Length: 6" in head, body) == (True, b"")


@pytest.mark.parametrize(("target", "size"), [(b"/a", 2), (b"/large", LARGE)])
def test_a_client_that_has_finished_sending_is_still_answered(serve, target, size):
    with connect(serve(), b"GET %s HTTP/1.0\r\n\r\n" % target) as client:
        client.shutdown(socket.SHUT_WR)
        assert len(read_all(client)[1]) == size


def test_clients_that_vanish_leave_nothing_behind(serve):
    port = serve(deadline=3600)
    for sent in (b"", b"GET / HT", b"GET /large HTTP/1.1\r\n\r\n", b"POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n"):
        with connect(port, sent) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert ask(port)[0] == 200
    wait_until(lambda: open_connections(port) == 0)


def test_the_65th_connection_displaces_the_oldest_and_no_other(serve):
    port = serve(deadline=3600)
    with ExitStack() as stack:
        oldest, *others = (stack.enter_context(connect(port, b"GET /a HTTP/1.1\r\n")) for _ in range(65))
        assert read_all(oldest) == ([b""], b"")
        for client in others:
            client.sendall(b"\r\n")
        assert [read_all(client)[1] for client in others] == [b"/a"] * 64


def test_clients_that_neither_finish_nor_read_keep_nobody_waiting(serve):
    port = serve(deadline=3600)
    with ExitStack() as stalled:
        first = stalled.enter_context(connect(port, b""))
        for _ in range(2 * MAX_CONNECTIONS):
            stalled.enter_context(connect(port, b"GET / HT"))
        stalled.enter_context(connect(port, b"GET /large HTTP/1.1\r\n\r\n"))
        assert ask(port) == (200, b"/hello")
        assert first.recv(1) == b""


def test_a_silent_client_is_dropped_at_the_deadline(serve):
    with connect(serve(deadline=0.05), b"") as client:
        assert client.recv(1) == b""


def test_a_client_that_trickles_is_dropped_at_the_deadline(serve):
    def is_dropped():
        try:
            client.sendall(b"a")
        except OSError:
            return True
        return False

    with connect(serve(deadline=0.2), b"GET /") as client:
        wait_until(is_dropped)


def test_a_client_that_does_not_read_is_dropped_at_the_deadline(serve):
    port = serve(deadline=1)
    with connect(port, b"GET /large HTTP/1.1\r\n\r\n") as client:
        client.recv(1, socket.MSG_PEEK)
        wait_until(lambda: open_connections(port) == 0)
        assert len(read_all(client)[1]) < LARGE


def test_a_stalled_snapshot_keeps_no_probe_waiting_and_piles_up_no_work(monkeypatch):
    stalled, released, calls = threading.Event(), threading.Event(), []

    def snapshot():
        calls.append(None)
        stalled.set()
        released.wait(60)
        raise TimeoutError

    server = WebServer("127.0.0.1:0", snapshot, lambda: True)
    server.start()
    port = int(server.address.rpartition(":")[2])
    with ExitStack() as stack:
        stack.callback(server.close)
        stack.callback(released.set)
        waiting = [stack.enter_context(connect(port, b"GET /metrics HTTP/1.1\r\n\r\n")) for _ in range(100)]
        assert stalled.wait(60)
        assert [ask(port, path)[0] for path in ("/healthz", "/readyz", "/")] == [200] * 3
        monkeypatch.setattr("readoutd.daemon.web.server.PATIENCE", 0.05)
        assert ask(port, "/live.json") == (503, b"the daemon is starting, stopping or stalled\n")
        released.set()
        assert read_all(waiting[-1])[0][0] == b"HTTP/1.1 503 Service Unavailable"
        assert len(calls) <= 2


def test_health_needs_no_snapshot_and_readiness_is_told_apart():
    def snapshot():
        raise TimeoutError

    ready = []
    server = WebServer("127.0.0.1:0", snapshot, lambda: bool(ready))
    server.start()
    port = int(server.address.rpartition(":")[2])
    with connect(port, b"GET /never-fini"):
        paths = "/healthz", "/readyz", "/metrics", "/", "/../server.py"
        assert [ask(port, path)[0] for path in paths] == [200, 503, 503, 200, 404]
        ready.append(True)
        assert ask(port, "/readyz")[0] == 200
        with pytest.raises(DaemonError, match=r"already in use.*--http"):
            WebServer(server.address, snapshot, bool)
        server.close()
