"""The shell around the shot loop's decisions: it waits on the sockets, and carries out the supervisor's orders."""

import select
from collections.abc import Callable
from time import monotonic
from typing import Any

import zmq

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.backlog import Backlog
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
from readoutd.wire.unpack import SMALL

REPORT_INTERVAL = 0.25
STOP_PATIENCE = 5.0
"""Seconds that a stopping loop goes on labelling. What is left then is shed."""
_SLICE = 250e-6  # reading and answering take turns of this length, so that a flood of the one cannot starve the other
_NO_SLEEP = 15e-6  # a `recv` that returns sooner has not slept
_LAST_READING = 0.5

_NO_WAIT = int(zmq.NOBLOCK)
_Again = zmq.Again


class ShotLoop:
    """It takes orders from the start, so that it has the stored models before `run` gives it frames."""

    def __init__(self, config: Config, link: Link, outlet: LabelSocket) -> None:
        self._link, self._outlet, self._busy_poll = link, outlet, config.busy_poll
        self._poller = select.poll()
        self._backlog = Backlog(config.limits.backlog)
        self._reporter = Reporter(link)
        self._labeller = Labeller(self._backlog, self._reporter, outlet.publish, monotonic)
        self._intake = FrameReceiver(config, self._backlog, self._labeller, outlet.publish)
        self._workers = Workers(self._poller, self._labeller, self._reporter, config.limits.worker_timeout)
        self._taps = Taps()
        self._stopping = False
        self._writing = False
        self._bell_topic = b""
        self._poller.register(link, select.POLLIN)

    def run(self, inlet: ShotSocket) -> None:
        """Serve until told to stop. Raises `LinkClosed` if the supervisor is gone."""
        bell = WakeUp(self._link, inlet.socket, inlet.prefixes[0])
        self._bell_topic = bell.topic
        inlet.socket.rcvtimeo = int(1000 * REPORT_INTERVAL)
        self._poller.register(inlet.socket, select.POLLIN)
        turns, link, workers = self._backlog.turns, self._link, self._workers
        unread, spin_until, report_at = True, 0.0, 0.0

        while not self._stopping:
            # ZeroMQ's descriptor signals only the first frame after a read that found none, hence `unread`.
            if unread or turns or (spin_until and monotonic() < spin_until):
                events = self._poller.poll(0)
            elif link.queued or workers.busy or self._busy_poll:
                events = self._poller.poll(1000 * REPORT_INTERVAL)
            else:
                bell.arm()
                self._answer_as_they_come(inlet.socket, report_at)
                unread = True
                continue
            for descriptor, _ in events:
                unread |= self._attend(descriptor)
            if unread:
                unread = self._read(inlet.socket, _SLICE)
                if self._busy_poll:
                    spin_until = monotonic() + self._busy_poll
            now = self._answer() if turns else monotonic()
            if now >= report_at:
                report_at = now + REPORT_INTERVAL
                self._look_after(inlet, now)
            if workers.links:
                workers.tend(now)
            if link.queued:
                self._write()

        self._poller.unregister(inlet.socket)
        self._read(inlet.socket, _LAST_READING)
        bell.close()
        inlet.close()
        self._finish()

    def obey(self, order: Message) -> None:
        """Carry out an order, and acknowledge it if it has a ticket."""
        done: Message = {"is": "done", "ticket": order.get("ticket")}
        data = []
        match order["do"]:
            case "activate" | "promote" | "revive":
                self._install(order)
            case "withdraw":
                self._intake.channel(order["channel"]).waiting = None
            case "resume":
                self._intake.resume(order["positions"])
                for name, run in order["runs"].items():
                    self._intake.channel(name).runs.observe(run, monotonic())
            case "report":
                self._report()
            case "tap":
                payloads = self._taps.empty(shots_topic(order["stream"]), order["token"], monotonic())
                done["sizes"], data = None if payloads is None else list(map(len, payloads)), payloads or []
            case "stop":
                self._stopping = True
        if done["ticket"] is not None:
            self._link.send(done, data)

    def _install(self, order: Message) -> None:
        channel = self._intake.channel(order["channel"])
        worker = Link(self._link.take_socket()) if order["worker"] else None
        served = ServedModel(order, worker)
        if worker is not None:
            self._workers.add(worker, channel, served)
        if order["do"] == "activate":
            self._labeller.activate(channel, served)
        elif order["do"] == "promote":
            self._labeller.promote(channel, served)
        elif channel.served and channel.served.id == served.id:
            channel.served = served
        elif channel.waiting and channel.waiting.id == served.id:
            channel.waiting = served

    def _answer_as_they_come(self, socket: zmq.Socket, until: float) -> None:
        """Sleep in ``recv`` and answer each frame at once, for as long as none has to wait and nothing else is due."""
        recv, turns, link, workers = socket.recv, self._backlog.turns, self._link, self._workers
        while (asleep := monotonic()) < until and not (turns or link.queued or (workers.links and workers.busy)):
            try:
                first = recv(0, False)
            except _Again:
                return
            now = monotonic()
            slept = now - asleep > _NO_SLEEP  # if not, more frames may be waiting, and their wait must be counted
            if not (self._hand_in(first, recv, now, slept) and slept):
                return

    def _read(self, socket: zmq.Socket, duration: float) -> bool:
        """Move messages into the backlog for ``duration`` seconds at most. Returns whether any may be left."""
        recv, now = socket.recv, monotonic()
        until = now + duration
        while now < until:
            try:
                first = recv(_NO_WAIT, False)
            except _Again:
                return False
            self._hand_in(first, recv, now := monotonic(), False)
        return True

    def _hand_in(self, first: zmq.Frame, recv: Callable[[int, bool], Any], now: float, idle: bool) -> bool:
        """Read the rest of a message, and give it to the intake. Returns False if it was only the bell."""
        topic, parts = first.bytes, 1
        payload: bytes | memoryview = b""
        if first.more:
            part, parts = recv(0, False), 2
            payload = part.bytes if len(part) <= SMALL else part.buffer
            while part.more:
                part, parts = recv(0, False), parts + 1
        elif topic == self._bell_topic:
            return False
        self._intake.receive(topic, payload, now, parts, idle)
        if self._taps.open:
            self._taps.copy(topic, payload)
        return True

    def _answer(self) -> float:
        """Take turns for one slice, and return the time."""
        turns, take_turn = self._backlog.turns, self._labeller.take_turn
        now = monotonic()
        until = now + _SLICE
        while turns and now < until:
            now = take_turn(now)
        return now

    def _attend(self, descriptor: int) -> bool:
        """Hear from the supervisor or from a worker. Returns whether it was neither, but the shot socket."""
        if descriptor in self._workers.links:
            self._workers.attend(descriptor)
        elif descriptor != self._link.fileno():
            return True
        elif (order := self._link.receive()) is not None:
            self.obey(order)
        return False

    def _write(self) -> None:
        self._link.flush()
        if self._writing != bool(self._link.queued):
            self._writing = not self._writing
            self._poller.modify(self._link, select.POLLIN | (select.POLLOUT if self._writing else 0))

    def _look_after(self, inlet: ShotSocket, now: float) -> None:
        self._report()
        self._reporter.allow_glimpses()
        self._taps.expire(now)
        self._outlet.attend()
        for address in inlet.mend(now):
            self._link.send({"is": "reconnected", "address": address})

    def _report(self) -> None:
        self._reporter.report(self._intake.channels.values(), self._intake.totals())

    def _finish(self) -> None:
        """Answer every frame that has been read."""
        channels, until = list(self._intake.channels.values()), monotonic() + STOP_PATIENCE
        while any(channel.unanswered for channel in channels) and monotonic() < until:
            self._workers.tend(self._answer())
            for descriptor, _ in self._poller.poll(0 if self._backlog.turns else 10):
                self._attend(descriptor)
        for channel in channels:
            if channel.away is not None:
                self._labeller.worker_answered(channel, None)
            self._labeller.shed(channel, [self._backlog.take(channel) for _ in range(len(channel.queue))])
        self._report()
