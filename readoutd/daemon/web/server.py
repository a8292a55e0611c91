"""The daemon's HTTP address: ``/metrics``, ``/healthz``, ``/readyz`` and the live page."""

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
    """Read once, so that no request names a path on disk."""
    found = {
        f"/{file.name}": Response(HTTPStatus.OK, file.read_bytes(), _CONTENT_TYPES[kind])
        for file in (files(__package__) / "static").iterdir()
        if (kind := file.name.rpartition(".")[2]) in _CONTENT_TYPES
    }
    return found | {"/": found["/index.html"]}


class WebServer:
    """Binds ``address`` (``host:port``) at once. After `start` it calls ``snapshot`` and ``ready`` on a thread."""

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
        """The IQ plane shows the labels of one model."""
        with self._lock:
            self._planes[channel] = IqPlane(model.info.if_frequency if model else None)

    def score(self, observed: AnsweredShots) -> None:
        """Calibration shots, for fidelity over time."""
        if observed.model is not None:
            with self._lock:
                self._trends[observed.channel].add(Confusion.of(observed.prepared, observed.labels), time.time())

    def observe(self, observed: AnsweredShots) -> None:
        """A sample of all shots, for the IQ plane."""
        with self._lock:
            if observed.shots is not None and observed.channel in self._planes:
                self._planes[observed.channel].add(observed.shots, observed.labels)

    def _respond(self, target: str) -> Response:
        path, _, query = target.partition("?")
        if path == "/healthz":
            return Response.saying(HTTPStatus.OK, "ok")
        if path == "/readyz":
            if self._ready():
                return Response.saying(HTTPStatus.OK, "ready")
            return Response.saying(HTTPStatus.SERVICE_UNAVAILABLE, "not ready")
        try:
            if path == "/metrics":
                return Response(HTTPStatus.OK, metrics.render(self._snapshot()), metrics.CONTENT_TYPE)
            if path == "/live.json":
                return self._live(parse_qs(query).get("channel", [""])[0])
        except (DaemonError, TimeoutError):
            return Response.saying(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon is starting, stopping or stalled")
        missing = Response.saying(HTTPStatus.NOT_FOUND, "there is no such page; try /, /metrics, /healthz or /readyz")
        return self._static.get(path, missing)

    def _live(self, name: str) -> Response:
        """All channels in brief, and in detail the one that is named, or else the first."""
        snapshot = self._snapshot()
        content = page.overview(snapshot)
        if snapshot.channels:
            name = name if name in snapshot.channels else min(snapshot.channels)
            with self._lock:
                trend, plane = self._trends[name], self._planes.get(name) or IqPlane(None)
                content["detail"] = page.detail(name, snapshot.channels[name], trend, plane, snapshot.time)
        return Response(HTTPStatus.OK, json.dumps(content, allow_nan=False).encode(), "application/json")
