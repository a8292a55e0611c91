"""The shot loop's event loop, which waits on the sockets, and gives reading and answering their turns."""

import select
from time import monotonic

import zmq

from readoutd.daemon.ipc.link import Link
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.commands import SupervisorCommands
from readoutd.daemon.loop.compiled.driver import CompiledLoop
from readoutd.daemon.loop.compiled.libzmq import Libzmq
from readoutd.daemon.loop.compiled.permits import Permits
from readoutd.daemon.loop.intake import WITHOUT_SAMPLES, Intake, ReadMessage
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.receiver import FrameReceiver
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.sockets import LabelSocket, ShotSocket
from readoutd.daemon.loop.taps import Taps
from readoutd.daemon.loop.wake_up import WakeUp
from readoutd.daemon.loop.workers import Workers
from readoutd.daemon.settings.config import Config

REPORT_INTERVAL = 0.25
STOP_TIMEOUT = 5.0
"""Seconds that a stopping loop goes on labelling. What is left then is shed."""
_SLICE = 250e-6  # reading and answering take turns of this length, so that a flood of the one cannot starve the other
_CATCH_UP = 4 * _SLICE  # for answering, when the compiled loop can take over once the backlog is empty
_FINAL_READ_TIME = 0.5

_Again = zmq.Again


class ShotLoop:
    """The event loop that connects the sockets, the backlog, the labeller and the workers.

    Its ``commands`` work before `run`, so that the stored models are installed before the first frame. With
    ``libzmq``, from `warm_loop`, the compiled loop answers the usual frames.
    """

    def __init__(self, config: Config, link: Link, label_socket: LabelSocket, libzmq: Libzmq | None) -> None:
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
        self._compiled: CompiledLoop | None = None
        self._permits: Permits | None = None
        if libzmq:
            shared = self._backlog, self._reporter, self._labeller.allowance
            self._compiled = CompiledLoop(libzmq, label_socket, *shared, config.limits.frame, self._taps.is_on)
            self._permits = self._compiled.permits
            self._receiver.before_frame = self._permits.before_frame
        self.commands = SupervisorCommands(link, self._receiver, self._workers, self._taps, self._permits, self._report)
        self._writing = False
        self._wake_up_topic = b""

    def run(self, shot_socket: ShotSocket) -> None:
        """Serve until told to stop. Raises `LinkClosed` if the supervisor is gone."""
        wake_up = WakeUp(self._link, shot_socket.socket, shot_socket.prefixes[0])
        self._wake_up_topic = wake_up.topic
        shot_socket.socket.rcvtimeo = int(1000 * REPORT_INTERVAL)
        self._poller.register(self._link, select.POLLIN)
        self._poller.register(shot_socket.socket, select.POLLIN)
        intake = self.intake_of(shot_socket.socket)
        with intake.watching():
            self._serve(shot_socket, intake, wake_up)
        self._poller.unregister(shot_socket.socket)
        while self._read(intake, _FINAL_READ_TIME) and intake.held:
            pass
        for message in intake.already_read():
            self._pass_on(message)
        wake_up.close()
        shot_socket.close()
        self._finish()

    def intake_of(self, socket: zmq.Socket) -> Intake:
        """This loop's reader of a shot socket."""
        return Intake(socket, self._limits.unread, self._limits.wire(), self._compiled)

    def work(self, intake: Intake, *, unread: bool) -> bool:
        """Read for a slice of time if there are ``unread`` messages, and answer for one. Returns whether any remain."""
        if unread:
            unread = self._read(intake, _SLICE)
        if self._backlog.turns:
            self._answer_backlog()
        if self._permits:
            self._permits.grant_pending()
        return unread

    def report_and_tidy(self) -> None:
        """Send the supervisor the counts, and begin the next period's."""
        self._report()
        self._reporter.renew_preview_quotas()
        if self._permits:
            self._permits.tidy()

    def _serve(self, shot_socket: ShotSocket, intake: Intake, wake_up: WakeUp) -> None:
        turns, link, workers = self._backlog.turns, self._link, self._workers
        unread, spin_until, report_at = True, 0.0, 0.0

        while not self.commands.stopping:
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
            reads = unread or bool(intake.held)
            unread, now = self.work(intake, unread=reads), monotonic()
            if reads and self._busy_poll:
                spin_until = now + self._busy_poll
            if now >= report_at:
                report_at = now + REPORT_INTERVAL
                self._housekeeping(shot_socket, intake, now)
            if workers.links:
                workers.maintain(now)
            if link.queued:
                self._write()

    def _answer_directly(self, intake: Intake, until: float) -> None:
        """Sleep in ``recv`` and answer each frame at once, for as long as none has to wait and nothing else is due."""
        receive, turns, link, workers = intake.receive, self._backlog.turns, self._link, self._workers
        while monotonic() < until and not (turns or link.queued or (workers.links and workers.busy)):
            try:
                message = receive(True, until)
            except _Again:
                return
            if message and not self._pass_on(message):
                return

    def _read(self, intake: Intake, duration: float) -> bool:
        """Take messages for ``duration`` seconds at most, into the backlog. Returns whether any may be left."""
        receive, until = intake.receive, monotonic() + duration
        while monotonic() < until:
            try:
                message = receive(False, until)
            except _Again:
                return False
            if message:
                self._pass_on(message)
        return True

    def _pass_on(self, message: ReadMessage) -> bool:
        """Pass a message to the receiver. Returns whether it was a frame to be answered at once.

        If not, more may be waiting, and their wait must be counted.
        """
        topic, payload, parts, read_at, at_once = message
        if parts != 2:
            if parts == WITHOUT_SAMPLES:
                self._receiver.receive(topic, b"", read_at, without_samples=payload)
                return False
            if parts == 1 and topic == self._wake_up_topic:
                return False
        if self._taps.open:
            self._taps.copy(topic, payload, read_at)
        self._receiver.receive(topic, payload, read_at, parts, at_once)
        return at_once

    def _answer_backlog(self) -> float:
        """Answer waiting frames for one slice of time, and return the time after."""
        turns, take_turn = self._backlog.turns, self._labeller.take_turn
        now = monotonic()
        until = now + (_CATCH_UP if self._permits and self._permits.await_backlog else _SLICE)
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
            self.commands.execute(command)
        return False

    def _write(self) -> None:
        self._link.flush()
        if self._writing != bool(self._link.queued):
            self._writing = not self._writing
            self._poller.modify(self._link, select.POLLIN | (select.POLLOUT if self._writing else 0))

    def _housekeeping(self, shot_socket: ShotSocket, intake: Intake, now: float) -> None:
        self._beat(0.0)
        self.report_and_tidy()
        self._taps.expire(now)
        with intake.paused():
            for dropped in (*self._label_socket.update_readers(), *shot_socket.mend_dropped(now)):
                self._link.send({"is": "dropped"} | dropped)

    def _report(self) -> None:
        compiled_answers = self._permits.collect_all() if self._permits else 0
        totals = self._receiver.totals() | {"compiled_answers": compiled_answers}
        self._reporter.report(self._receiver.channels.values(), totals)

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
