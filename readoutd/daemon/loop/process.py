"""The shot loop's event loop, which waits on the sockets and carries out the supervisor's commands."""

import select
from time import monotonic
from typing import Any

import zmq

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.intake import WITHOUT_SAMPLES, Intake
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.receiver import FrameReceiver
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.loop.sockets import LabelSocket, ShotSocket
from readoutd.daemon.loop.taps import Taps
from readoutd.daemon.loop.wake_up import WakeUp
from readoutd.daemon.loop.workers import Workers
from readoutd.daemon.settings.config import Config
from readoutd.wire.names import shots_topic

REPORT_INTERVAL = 0.25
STOP_TIMEOUT = 5.0
"""Seconds that a stopping loop goes on labelling. What is left then is shed."""
_SLICE = 250e-6  # reading and answering take turns of this length, so that a flood of the one cannot starve the other
_NO_SLEEP = 18e-6  # a message that is read sooner was not slept for
_FINAL_READ_TIME = 0.5

_NO_WAIT = int(zmq.NOBLOCK)
_Again = zmq.Again


class ShotLoop:
    """The event loop that connects the sockets, the backlog, the labeller and the workers.

    `execute` works before `run`, so that the stored models are installed before the first frame.
    """

    def __init__(self, config: Config, link: Link, label_socket: LabelSocket) -> None:
        self._link, self._label_socket, self._busy_poll = link, label_socket, config.busy_poll
        self._limits = config.limits
        self._poller = select.poll()
        self._backlog = Backlog(config.limits.backlog)
        self._reporter = Reporter(link, config.limits.reports)
        assert link.heartbeat is not None
        self._beat = link.heartbeat.beat
        self._labeller = Labeller(self._backlog, self._reporter, label_socket.publish, monotonic, self._beat)
        self._receiver = FrameReceiver(config, self._backlog, self._labeller, label_socket.publish)
        self._workers = Workers(self._poller, self._labeller, self._reporter, config.limits.worker_timeout)
        self._taps = Taps(self._labeller.feed)
        self._stopping = False
        self._writing = False
        self._wake_up_topic = b""
        self._poller.register(link, select.POLLIN)

    def run(self, shot_socket: ShotSocket) -> None:
        """Serve until told to stop. Raises `LinkClosed` if the supervisor is gone."""
        wake_up = WakeUp(self._link, shot_socket.socket, shot_socket.prefixes[0])
        self._wake_up_topic = wake_up.topic
        shot_socket.socket.rcvtimeo = int(1000 * REPORT_INTERVAL)
        self._poller.register(shot_socket.socket, select.POLLIN)
        intake = Intake(shot_socket.socket, self._limits.unread, self._limits.wire())
        with intake.watching():
            self._serve(shot_socket, intake, wake_up)
        self._poller.unregister(shot_socket.socket)
        while self._read(intake, _FINAL_READ_TIME) and intake.held:
            pass
        wake_up.close()
        shot_socket.close()
        self._finish()

    def _serve(self, shot_socket: ShotSocket, intake: Intake, wake_up: WakeUp) -> None:
        turns, link, workers = self._backlog.turns, self._link, self._workers
        unread, spin_until, report_at = True, 0.0, 0.0

        while not self._stopping:
            # ZeroMQ's descriptor signals only the first frame after a read that found none, hence `unread`.
            if unread or turns or (spin_until and monotonic() < spin_until):
                events = self._poller.poll(0)
            elif link.queued or workers.busy or self._busy_poll:
                events = intake.poll(self._poller, 1000 * REPORT_INTERVAL)
            else:
                wake_up.arm()
                self._answer_directly(intake, report_at)
                unread = True
                continue
            for descriptor, _ in events:
                unread |= self._handle_event(descriptor)
            if unread or intake.held:
                unread = self._read(intake, _SLICE)
                if self._busy_poll:
                    spin_until = monotonic() + self._busy_poll
            now = self._answer_backlog() if turns else monotonic()
            if now >= report_at:
                report_at = now + REPORT_INTERVAL
                self._housekeeping(shot_socket, intake, now)
            if workers.links:
                workers.maintain(now)
            if link.queued:
                self._write()

    def execute(self, command: Message) -> None:
        """Carry out a command from the supervisor, and acknowledge it if it has a ticket."""
        done: Message = {"is": "done", "ticket": command.get("ticket")}
        data = []
        match command["do"]:
            case "restore" | "activate" | "calibrate" | "offer" | "offer-stale" | "remember" | "replace":
                self._install(command)
            case "hold":
                self._receiver.channel(command["channel"]).hold(command["held"], command["paused"])
            case "confirm":
                self._receiver.channel(command["channel"]).choice.confirm()
            case "resume":
                self._receiver.resume(command["positions"])
                for name, run in command["runs"].items():
                    self._receiver.channel(name).choice.runs.observe(run, monotonic())
            case "report":
                self._report()
            case "tap":
                payloads = self._taps.read(shots_topic(command["stream"]), command["token"], monotonic())
                done["sizes"], data = None if payloads is None else list(map(len, payloads)), payloads or []
            case "stop":
                self._stopping = True
        if done["ticket"] is not None:
            self._link.send(done, data)

    def _install(self, command: Message) -> None:
        channel = self._receiver.channel(command["channel"])
        worker = Link(self._link.take_socket()) if command["worker"] else None
        served = ServedModel(command, worker)
        if worker is not None:
            self._workers.add(worker, channel, served)
        channel.install(command["do"], served, command.get("unconfirmed"), command.get("drift"))

    def _answer_directly(self, intake: Intake, until: float) -> None:
        """Sleep in ``recv`` and answer each frame at once, for as long as none has to wait and nothing else is due."""
        receive, turns, link, workers = intake.receive, self._backlog.turns, self._link, self._workers
        while (asleep := monotonic()) < until and not (turns or link.queued or (workers.links and workers.busy)):
            try:
                topic, payload, parts = receive(0)
            except _Again:
                return
            now = monotonic()
            slept = now - asleep > _NO_SLEEP  # if not, more frames may be waiting, and their wait must be counted
            if not (self._pass_on(topic, payload, parts, now, slept) and slept):
                return

    def _read(self, intake: Intake, duration: float) -> bool:
        """Move messages into the backlog for ``duration`` seconds at most. Returns whether any may be left."""
        receive, now = intake.receive, monotonic()
        until = now + duration
        while now < until:
            try:
                topic, payload, parts = receive(_NO_WAIT)
            except _Again:
                return False
            self._pass_on(topic, payload, parts, now := monotonic(), False)
        return True

    def _pass_on(self, topic: bytes, payload: Any, parts: int, now: float, idle: bool) -> bool:
        """Pass a message to the receiver. Returns False if it was only a wake-up."""
        if parts != 2:
            if parts == WITHOUT_SAMPLES:
                self._receiver.receive(topic, b"", now, without_samples=payload)
                self._taps.copy(b"", b"")  # no tap gets it, and none takes its answer for that of the next frame
                return True
            if parts == 1 and topic == self._wake_up_topic:
                return False
        self._receiver.receive(topic, payload, now, parts, idle)
        if self._taps.open:
            self._taps.copy(topic, payload)
        return True

    def _answer_backlog(self) -> float:
        """Answer waiting frames for one `_SLICE`, and return the time after."""
        turns, take_turn = self._backlog.turns, self._labeller.take_turn
        now = monotonic()
        until = now + _SLICE
        while turns and now < until:
            now = take_turn(now)
        return now

    def _handle_event(self, descriptor: int) -> bool:
        """Read from the supervisor or a worker. Returns True if the descriptor is the shot socket's instead."""
        if descriptor in self._workers.links:
            self._workers.read_reply(descriptor)
        elif descriptor != self._link.fileno():
            return True
        elif (command := self._link.receive()) is not None:
            self.execute(command)
        return False

    def _write(self) -> None:
        self._link.flush()
        if self._writing != bool(self._link.queued):
            self._writing = not self._writing
            self._poller.modify(self._link, select.POLLIN | (select.POLLOUT if self._writing else 0))

    def _housekeeping(self, shot_socket: ShotSocket, intake: Intake, now: float) -> None:
        self._beat(0.0)
        self._report()
        self._reporter.renew_preview_quotas()
        self._taps.expire(now)
        with intake.paused():
            for dropped in (*self._label_socket.update_readers(), *shot_socket.mend_dropped(now)):
                self._link.send({"is": "dropped"} | dropped)

    def _report(self) -> None:
        self._reporter.report(self._receiver.channels.values(), self._receiver.totals())

    def _finish(self) -> None:
        """Answer every frame that has been read."""
        channels, until = list(self._receiver.channels.values()), monotonic() + STOP_TIMEOUT
        while any(channel.unanswered for channel in channels) and monotonic() < until:
            self._workers.maintain(self._answer_backlog())
            for descriptor, _ in self._poller.poll(0 if self._backlog.turns else 10):
                self._handle_event(descriptor)
        for channel in channels:
            if channel.worker_request is not None:
                self._labeller.worker_answered(channel, None)
            self._labeller.shed(channel, self._backlog.take_all(channel))
        self._report()
