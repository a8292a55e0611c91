"""A session's three sockets to one daemon, for one call at a time."""

import secrets
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from readoutd.client.connection import ClientKeys, connect, new_socket
from readoutd.client.control_socket import ControlSocket, DaemonGone
from readoutd.client.frame_templates import CheckedFrame, FrameTemplates
from readoutd.client.message_reader import MessageReader
from readoutd.client.publisher_socket import PublisherSocket
from readoutd.client.session.addresses import is_forwarded, reachable
from readoutd.client.session.waiting import Waiting
from readoutd.errors import DaemonError
from readoutd.shots.shots import Shots
from readoutd.wire.answer import Answer, decode_answer, split_answer
from readoutd.wire.names import labels_topic

_SHORTEST_WAIT = 0.25  # for a control request, so that the last one has a chance


@dataclass(frozen=True)
class Route:
    """How to reach a daemon. ``shots`` and ``labels`` are None unless the user gave them."""

    control: str
    keys: ClientKeys | None
    shots: str | None = None
    labels: str | None = None


@dataclass(frozen=True)
class DaemonFacts:
    """What a daemon said of itself, and the addresses that follow.

    channels: as in ``status``.
    is_current: it has ``calibrate``, and so gives details too.
    is_guessed: its control port is forwarded, so the other addresses may lead to another daemon.
    """

    version: str
    limits: dict[str, int]
    channels: dict[str, dict[str, Any]]
    shots: str
    labels: str
    is_current: bool
    is_guessed: bool


class SessionLink:
    """Sends frames under a source of its own, and receives only the answers to those.

    The sockets open when they are used. No ``seq`` is used twice, so a late answer is never taken for another frame's.

    answering: the channels whose answers have come since the sockets were opened.
    short_calls: the forms of the calls that have fitted in one frame, by the present facts and on the present sockets.
    """

    def __init__(self, route: Route) -> None:
        self.route, self._source = route, secrets.token_hex(8)
        self._control = ControlSocket(route.control, route.keys)
        self._sent: Counter[str] = Counter()
        self._templates = FrameTemplates()
        self._facts: DaemonFacts | None = None
        self._shots: PublisherSocket | None = None
        self._labels: zmq.Socket | None = None
        self._reader: MessageReader | None = None
        self._subscribed: set[str] = set()
        self.answering: set[str] = set()
        self.short_calls: set[object] = set()

    def ask(self, waiting: Waiting, op: str, **arguments: Any) -> dict[str, Any]:
        """Make a control request that is safe to repeat, waiting for a daemon that restarts."""
        while True:
            seconds = max(waiting.left, _SHORTEST_WAIT)
            try:
                return self._control.ask(op, arguments, seconds, seconds, waiting.idle)
            except DaemonGone:
                if not waiting.left:
                    raise

    def facts(self, waiting: Waiting, *, fresh: bool = False) -> DaemonFacts:
        """What the daemon said when the sockets were opened, or with ``fresh`` what it says now."""
        if self._facts is None or fresh:
            self.short_calls.clear()
            hello, status = self.ask(waiting, "hello"), self.ask(waiting, "status")
            route, bound = self.route, status["addresses"]
            self._facts = DaemonFacts(
                hello["version"],
                hello["limits"],
                status["channels"],
                route.shots or reachable("shots", bound, route.control, hello.get("folder")),
                route.labels or reachable("labels", bound, route.control, hello.get("folder")),
                "calibrate" in hello.get("operations", ()),
                is_forwarded(route.control, bound["control"]) and not (route.shots and route.labels),
            )
        return self._facts

    def require_current(self, waiting: Waiting, what: str, instead: str) -> None:
        """Raise `DaemonError` if the daemon is too old for something."""
        if not self.facts(waiting).is_current:
            raise DaemonError(
                f"the daemon at {self.route.control} is of an earlier release, which cannot {what}; "
                f"update readoutd there and restart it, or {instead}"
            )

    def open(self, facts: DaemonFacts, channels: set[str]) -> PublisherSocket:
        """Connect if need be, and subscribe to these channels. Returns the socket for frames."""
        if self._shots is None or self._labels is None:
            context: zmq.Context = zmq.Context.instance()
            self._labels = new_socket(context, zmq.SUB, self.route.keys)
            self._reader = MessageReader(self._labels)
            connect(self._labels, facts.labels)
            self._shots = PublisherSocket(context, facts.shots, self.route.keys, binds=False, warns=False)
        for channel in channels - self._subscribed:
            self._labels.subscribe(labels_topic(channel))
            self._subscribed.add(channel)
        return self._shots

    def send(self, stream: str, shots: Shots, run: str | None, details: bool) -> int | None:
        """Send a frame and return its ``seq``; None if no daemon takes it now."""
        template = self._templates.for_shots(self._source, stream, shots, run, True, details)
        return self._send(stream, (template, shots.traces, shots.prepared, shots.phase))

    def send_traces(
        self,
        stream: str,
        traces: np.ndarray,
        run: str | None,
        sample_period: float | None,
        adc_range: tuple[float, float] | None,
    ) -> int | None:
        """`send`, for an array that has not been made into `Shots`."""
        frame = self._templates.for_arguments(
            self._source, stream, traces, None, run, True, sample_period, adc_range, None, None, False
        )
        return self._send(stream, frame)

    def receive(self, seconds: float) -> Answer | None:
        """The next answer to a frame of this link's; None if none comes in time."""
        assert self._reader is not None
        deadline, source = time.monotonic() + seconds, self._source.encode()
        while (left := deadline - time.monotonic()) > 0 and (message := self._reader.read(left)):
            channel, payload = split_answer(message)
            if source in payload and (answer := decode_answer(channel, payload)).source == self._source:
                self.answering.add(channel)
                return answer
        return None

    def close(self) -> None:
        """Close the sockets, with whatever is in their queues, and forget what the daemon said."""
        self.short_calls.clear()
        sockets = self._shots.socket if self._shots else None, self._labels
        self._facts, self._shots, self._labels, self._subscribed, self.answering = None, None, None, set(), set()
        for socket in sockets:
            if socket is not None:
                socket.close()
        self._control.close()

    def _send(self, stream: str, frame: CheckedFrame) -> int | None:
        assert self._shots is not None
        template, traces, prepared, phase = frame
        if not self._shots.has_subscriber(template.topic):
            return None
        seq = self._sent[stream]
        payload = template.fill(seq, time.time_ns(), traces, prepared, phase)
        self._sent[stream] = seq + 1
        return seq if self._shots.try_send(template.topic, payload) else None
