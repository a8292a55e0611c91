"""The daemon's HTTP routes: ``/metrics``, ``/healthz``, ``/readyz`` and the live page."""

import asyncio
import contextlib
import json
import os
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import parse_qsl

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.snapshot import Snapshot
from readoutd.daemon.web import metrics, page
from readoutd.daemon.web.connections import ReadOnlyServer, Response
from readoutd.daemon.web.plots import ChannelPlots
from readoutd.errors import DaemonError
from readoutd.model.file import ModelFile
from readoutd.wire.addresses import split_http

PATIENCE = 10.0
"""Seconds that a request waits for the daemon's state before it gets a 503."""

_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}


def _static_files() -> dict[str, Response]:
    """The live page's files, by URL path. They are read once, so that no request names a path on disk."""
    found = {
        f"/{file.name}": Response(HTTPStatus.OK, file.read_bytes(), _CONTENT_TYPES[kind])
        for file in (files(__package__) / "static").iterdir()
        if (kind := file.name.rpartition(".")[2]) in _CONTENT_TYPES
    }
    return found | {"/": found["/index.html"]}


class WebServer:
    """The daemon's web server, which also keeps the data of the live page's plots.

    It binds ``address`` (``host:port``) at once. After `start` it calls ``snapshot`` and ``ready`` on threads of its
    own. Only ``snapshot`` may block; the routes that do not need it are answered meanwhile.
    """

    def __init__(self, address: str, snapshot: Callable[[], Snapshot], ready: Callable[[], bool]) -> None:
        self._snapshot, self._ready = snapshot, ready
        self._static = _static_files()
        self._plots: dict[str, ChannelPlots] = defaultdict(ChannelPlots)
        self._worker = ThreadPoolExecutor(1, "http-state")
        self._next_snapshot: Future[Snapshot | None] | None = None
        host, port = split_http(address)
        try:
            self._http = ReadOnlyServer(host, port, self._respond)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise DaemonError(
                f"cannot serve HTTP on {address} ({cause}); choose another address with --http"
            ) from error
        self.address = f"[{host}]:{self._http.port}" if ":" in host else f"{host}:{self._http.port}"

    def start(self) -> None:
        self._http.start()

    def close(self) -> None:
        self._http.close()
        self._worker.shutdown(cancel_futures=True)

    def model_changed(self, channel: str, model: ModelFile | None) -> None:
        """Tell the channel's plots which model labels its shots from now on."""
        self._plots[channel].model_changed(model)

    def add_calibration(self, batch: AnsweredShots) -> None:
        """Add calibration shots to the channel's plot of fidelity over time."""
        if batch.model is not None:
            self._plots[batch.channel].add_calibration(batch, time.time())

    def add_preview(self, batch: AnsweredShots) -> None:
        """Add a preview, which is a sample of all shots, to the channel's IQ plane."""
        if batch.shots is not None and batch.channel in self._plots:
            self._plots[batch.channel].add_preview(batch.shots, batch.labels)

    async def _respond(self, target: str) -> Response:
        path, _, query = target.partition("?")
        if path == "/healthz":
            return Response.text(HTTPStatus.OK, "ok")
        if path == "/readyz":
            if self._ready():
                return Response.text(HTTPStatus.OK, "ready")
            return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "not ready")
        if path == "/metrics":
            return await self._render(
                lambda state: Response(HTTPStatus.OK, metrics.render(state), metrics.CONTENT_TYPE)
            )
        if path == "/live.json":
            return await self._render(lambda state: self._live(state, dict(parse_qsl(query))))
        missing = Response.text(HTTPStatus.NOT_FOUND, "there is no such page; try /, /metrics, /healthz or /readyz")
        return self._static.get(path, missing)

    async def _render(self, render: Callable[[Snapshot], Response]) -> Response:
        """Render a snapshot on the worker thread. Requests share one that is not yet begun, so none is out of date."""
        pending = self._next_snapshot
        if pending is None or pending.running() or pending.done():
            pending = self._next_snapshot = self._worker.submit(self._take_snapshot)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE):
                if snapshot := await asyncio.shield(asyncio.wrap_future(pending)):
                    return await asyncio.wrap_future(self._worker.submit(render, snapshot))
        return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon is starting, stopping or stalled")

    def _take_snapshot(self) -> Snapshot | None:
        try:
            return self._snapshot()
        except (DaemonError, TimeoutError):
            return None

    def _live(self, snapshot: Snapshot, query: dict[str, str]) -> Response:
        """The response to ``/live.json``: the tiles of all channels, or with ``channel`` that one in detail."""
        if name := query.get("channel"):
            content = page.detail(snapshot, name, self._plots.get(name) or ChannelPlots())
        else:
            content = page.overview(snapshot, self._plots, query.get("span"))
        body = json.dumps(content, allow_nan=False, separators=(",", ":")).encode()
        return Response(HTTPStatus.OK, body, "application/json")
