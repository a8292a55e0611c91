"""The daemon's HTTP routes: ``/metrics``, ``/healthz``, ``/readyz`` and the live page."""

import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import parse_qs

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.snapshot import Snapshot
from readoutd.daemon.web import metrics, page
from readoutd.daemon.web.connections import HttpServer, Response
from readoutd.daemon.web.plots import FidelityTrend, IqPlane
from readoutd.errors import DaemonError
from readoutd.labels import Confusion
from readoutd.model.file import ModelFile
from readoutd.wire.addresses import split_http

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

    It binds ``address`` (``host:port``) at once. After `start` it calls ``snapshot`` and ``ready`` on its own thread.
    """

    def __init__(self, address: str, snapshot: Callable[[], Snapshot], ready: Callable[[], bool]) -> None:
        self._snapshot, self._ready = snapshot, ready
        self._static = _static_files()
        self._lock = threading.Lock()
        self._trends: dict[str, FidelityTrend] = defaultdict(FidelityTrend)
        self._planes: dict[str, IqPlane] = {}
        host, port = split_http(address)
        try:
            self._http = HttpServer(host, port, self._respond)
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

    def model_changed(self, channel: str, model: ModelFile | None) -> None:
        """Clear the channel's IQ plane, which shows the labels of one model only."""
        with self._lock:
            self._planes[channel] = IqPlane(model.info.if_frequency if model else None)

    def add_calibration(self, batch: AnsweredShots) -> None:
        """Add calibration shots to the channel's plot of fidelity over time."""
        if batch.model is not None:
            with self._lock:
                self._trends[batch.channel].add(Confusion.of(batch.prepared, batch.labels), time.time())

    def add_preview(self, batch: AnsweredShots) -> None:
        """Add a preview, which is a sample of all shots, to the channel's IQ plane."""
        with self._lock:
            if batch.shots is not None and batch.channel in self._planes:
                self._planes[batch.channel].add(batch.shots, batch.labels)

    def _respond(self, target: str) -> Response:
        path, _, query = target.partition("?")
        if path == "/healthz":
            return Response.text(HTTPStatus.OK, "ok")
        if path == "/readyz":
            if self._ready():
                return Response.text(HTTPStatus.OK, "ready")
            return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "not ready")
        try:
            if path == "/metrics":
                return Response(HTTPStatus.OK, metrics.render(self._snapshot()), metrics.CONTENT_TYPE)
            if path == "/live.json":
                return self._live(parse_qs(query).get("channel", [""])[0])
        except (DaemonError, TimeoutError):
            return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon is starting, stopping or stalled")
        missing = Response.text(HTTPStatus.NOT_FOUND, "there is no such page; try /, /metrics, /healthz or /readyz")
        return self._static.get(path, missing)

    def _live(self, name: str) -> Response:
        """The response to ``/live.json``: all channels in brief, and in detail the named one or else the first."""
        snapshot = self._snapshot()
        content = page.overview(snapshot)
        if snapshot.channels:
            name = name if name in snapshot.channels else min(snapshot.channels)
            with self._lock:
                trend, plane = self._trends[name], self._planes.get(name) or IqPlane(None)
                content["detail"] = page.detail(name, snapshot.channels[name], trend, plane, snapshot.time)
        return Response(HTTPStatus.OK, json.dumps(content, allow_nan=False).encode(), "application/json")
