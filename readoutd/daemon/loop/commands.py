"""Carry out the supervisor's commands in the shot loop, between two frames."""

from collections.abc import Callable
from time import monotonic

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.compiled.permits import Permits
from readoutd.daemon.loop.incoming_model import IncomingModel
from readoutd.daemon.loop.receiver import FrameReceiver
from readoutd.daemon.loop.taps import Taps
from readoutd.daemon.loop.workers import Workers
from readoutd.wire.names import shots_topic


class SupervisorCommands:
    """The commands that come over ``link``. ``report`` sends the counts.

    stopping: whether ``stop`` has come.
    """

    def __init__(
        self,
        link: Link,
        receiver: FrameReceiver,
        workers: Workers,
        taps: Taps,
        permits: Permits | None,
        report: Callable[[], None],
    ) -> None:
        self._link, self._receiver, self._workers = link, receiver, workers
        self._taps, self._permits, self._report = taps, permits, report
        self._incoming = IncomingModel()
        self.stopping = False

    def execute(self, command: Message) -> None:
        """Carry out a command from the supervisor, and acknowledge it if it has a ticket."""
        done: Message = {"is": "done", "ticket": command.get("ticket")}
        data = []
        match command["do"]:
            case "prepare":
                self._incoming.prepare(command, self._receiver.channel(command["channel"]).follows_drift)
            case "restore" | "activate" | "calibrate" | "offer" | "offer-stale" | "remember" | "replace":
                self._install(command)
            case "hold":
                channel = self._receiver.channel(command["channel"])
                if not channel.choice.ignores_hold:  # else it keeps its permit: each swap brings two holds
                    self.channel(command["channel"])
                channel.hold(command["held"], command["paused"])
                done["layout"] = channel.layout
            case "confirm":
                self.channel(command["channel"]).choice.confirm()
            case "resume":
                self._receiver.resume(command["positions"])
                for name, run in command["runs"].items():
                    self._receiver.channel(name).choice.runs.observe(run, monotonic())
            case "report":
                self._report()
            case "tap":
                topic = shots_topic(command["stream"])
                if self._permits:
                    self._permits.before_tap(topic)
                payloads = self._taps.read(topic, command["token"], monotonic())
                done["sizes"], data = None if payloads is None else list(map(len, payloads)), payloads or []
            case "stop":
                self.stopping = True
        if done["ticket"] is not None:
            self._link.send(done, data)

    def channel(self, name: str) -> ChannelState:
        """A channel, with its state back from the compiled loop."""
        channel = self._receiver.channel(name)
        if self._permits:
            self._permits.before_command(channel)
        return channel

    def _install(self, command: Message) -> None:
        channel = self.channel(command["channel"])
        worker = Link(self._link.take_socket()) if command["worker"] else None
        served = self._incoming.take(worker)
        if worker is not None:
            self._workers.add(worker, channel, served)
        channel.install(command["do"], served, command.get("unconfirmed"), command.get("drift"))
