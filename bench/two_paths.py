"""The shot loop twice in this process, with and without its compiled loop, to compare the two answer for answer.

Both have real ZeroMQ sockets, and one clock that moves only when it is told to.
"""

import ctypes
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import zmq

from bench.stepped_daemon import Mailbox
from readoutd.daemon.ipc.heartbeat import Heartbeat, shared_file
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.intake import Intake
from readoutd.daemon.loop.process import ShotLoop
from readoutd.daemon.loop.sockets import LabelSocket
from readoutd.daemon.loop.warm_up import warm_loop
from readoutd.daemon.model_timing import ModelTiming
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.model_checker import CheckedModel
from readoutd.model.model import Model

_Timespec = ctypes.c_int64 * 2
_ClockFunction = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(_Timespec))
_COUNTS = ("first", "end", "shots", "passed", "since_look", "due", "strayed")


class SetClock:
    """A clock for Python and for compiled code. Each reading moves it on by ``tick`` nanoseconds."""

    def __init__(self) -> None:
        self.nanoseconds, self.tick = 100 * 10**9, 0
        self.for_c = _ClockFunction(self._fill)

    def __call__(self) -> float:
        self.nanoseconds += self.tick
        return self.nanoseconds / 1e9

    def advance(self, seconds: float) -> None:
        self.nanoseconds += round(1e9 * seconds)

    def _fill(self, _: int, timespec: Any) -> int:
        self()
        timespec.contents[:] = divmod(self.nanoseconds, 10**9)
        return 0


class _InProcess:
    """Stands in for `AccessControl`, and binds within the process."""

    def bind(self, socket: zmq.Socket, address: str) -> str:
        socket.bind(address := f"inproc://labels-{id(socket)}")
        return address


class SteppedLoop:
    """A `ShotLoop` that takes its steps when it is told to.

    reports: its messages to the supervisor.
    compiled_answers: how many of those in the reports its compiled loop gave.
    """

    def __init__(self, context: zmq.Context, clock: SetClock, config: Config, compiled: bool) -> None:
        self._link, access = Mailbox(), _InProcess()
        self._link.heartbeat = Heartbeat(descriptor := shared_file())
        os.close(descriptor)
        self.labels = LabelSocket(config, context, access)  # type: ignore[arg-type]
        self._reader, self._sender, shots = (context.socket(kind) for kind in (zmq.SUB, zmq.PUSH, zmq.PULL))
        self._reader.rcvhwm = self._sender.sndhwm = shots.rcvhwm = 0
        self._reader.subscribe(b"")
        self._reader.connect(self.labels.address)
        list(self.labels.update_readers())
        self._sender.connect(access.bind(shots, ""))
        self.loop = ShotLoop(config, self._link, self.labels, warm_loop(compiled)[0])
        if self.loop._compiled:
            self.loop._compiled.record.clock_gettime = ctypes.cast(clock.for_c, ctypes.c_void_p).value or 0
        self.intake: Intake = self.loop.intake_of(shots)
        self._shots = shots
        self.compiled_answers = 0

    def channel(self, name: str) -> ChannelState:
        """A channel, with its state back from the compiled loop."""
        return self.loop.commands.channel(name)

    def install(self, channel: str, model: Model, how: str = "activate", shot_cost: float = 1e-7) -> None:
        checked = CheckedModel.of(model, ModelTiming(0.0, shot_cost), True)
        whole = checked.as_message() | {"worker": None, "data": b"".join(checked.packed)}
        for step, fields in (("receive", whole), ("build", {}), ("monitor", {})):
            self.command(do="prepare", channel=channel, step=step, **fields)
        self.command(do=how, channel=channel, worker=None)

    def command(self, **command: Any) -> None:
        self.loop.commands.execute(command)
        self.loop.work(self.intake, unread=False)

    def send(self, messages: Sequence[Sequence[Any]]) -> None:
        for message in messages:
            self._sender.send_multipart(message, copy=False)

    def run(self) -> list[tuple[bytes, bytes]]:
        """Answer all that has been sent, and return each answer with its topic."""
        while self.loop.work(self.intake, unread=True) or self.loop._backlog.turns:
            pass
        answers = []
        while self._reader.get(zmq.EVENTS):
            answers.append((self._reader.recv(), self._reader.recv()))
        return answers

    def reports(self) -> list[Message]:
        """The messages to the supervisor since the last call, ending with a report if there is news."""
        self.loop.report_and_tidy()
        messages = list(self._link.messages)
        self._link.messages.clear()
        self.compiled_answers += sum(each.pop("compiled_answers", 0) for each in messages)
        return messages


class BothPaths:
    """Does everything to two shot loops, and raises `AssertionError` where they differ."""

    def __init__(self, context: zmq.Context, clock: SetClock, config: Config) -> None:
        self.clock, self.answers = clock, 0
        self.python, self.compiled = self._both = [SteppedLoop(context, clock, config, each) for each in (False, True)]

    def install(self, channel: str, model: Model, how: str = "activate", shot_cost: float = 1e-7) -> None:
        for each in self._both:
            each.install(channel, model, how, shot_cost)

    def command(self, **command: Any) -> None:
        for each in self._both:
            each.command(**command)

    def exchange(self, *messages: Sequence[Any]) -> list[bytes]:
        """Send messages in one burst, and return their answers, channel by channel."""
        found: list[dict[bytes, list[bytes]]] = []
        for each in self._both:
            each.send(messages)
            found.append(defaultdict(list))
            for topic, answer in each.run():
                found[-1][topic].append(answer)
        _require_equal("answers", *found)
        answers = [answer for topic in sorted(found[0]) for answer in found[0][topic]]
        self.answers += len(answers)
        return answers

    def compare_reports(self) -> list[Message]:
        """Compare and return what the two tell the supervisor. The live page's sample may be of other shots."""
        told = [[each for each in loop.reports() if each["is"] != "preview"] for loop in self._both]
        by_channel = [sorted(messages, key=lambda each: each.get("channel", "")) for messages in told]
        _require_equal("reports", *by_channel)
        return told[0]

    def compare_channel(self, name: str) -> None:
        """Compare the shots that a channel keeps, and how far its model's check has come."""
        _require_equal(f"states of {name}", *(_state_of(each.channel(name)) for each in self._both))

    @property
    def compiled_share(self) -> float:
        """Of all the answers up to the last reports."""
        return self.compiled.compiled_answers / self.answers


@contextmanager
def both_paths(**settings: Any) -> Iterator[BothPaths]:
    """Two shot loops with these settings."""
    context, clock = zmq.Context(), SetClock()
    with ExitStack() as stack:
        for module in ("process", "intake", "commands"):
            stack.enter_context(patch(f"readoutd.daemon.loop.{module}.monotonic", clock))
        stack.callback(context.destroy, 0)
        both = BothPaths(context, clock, Config.model_validate(settings))
        for each in (both.python, both.compiled):
            stack.callback(each.labels.close)
        yield both


def _state_of(channel: ChannelState) -> dict[str, object]:
    recent, model = channel.choice.recent, channel.choice.active
    blobs = model and model.monitor.blobs
    return {
        "blocks": [
            (
                bytes(each.data),
                each.shots,
                each.phase is not None and each.phase.tobytes(),
                each.prepared,
                each.gathered,
            )
            for each in recent.blocks
        ],
        "gathered": (b"".join(recent._data), bytes(recent._phase), bytes(recent._prepared)),
        "model": model and (model.id, model.has_seen_shots, model.has_kept_up(recent), model.block_fault),
        "screen": blobs and (blobs.looks, *(getattr(blobs.screen, name) for name in _COUNTS)),
        "window": blobs and blobs.window.blocks and blobs.window.points().tobytes(),
        "runs": dict(channel.choice.runs._last_seen),
    }


def _require_equal(what: str, python: Any, compiled: Any) -> None:
    """Raise `AssertionError` with the first difference, if there is one."""
    if python == compiled:
        return
    if isinstance(python, dict) and isinstance(compiled, dict) and python.keys() == compiled.keys():
        for key in python:
            _require_equal(f"{what}, {key!r}", python[key], compiled[key])
    if isinstance(python, list) and isinstance(compiled, list) and len(python) == len(compiled):
        for place, pair in enumerate(zip(python, compiled, strict=True)):
            _require_equal(f"{what}, {place}", *pair)
    raise AssertionError(f"the {what} differ: Python has {python!r:.400}, and the compiled loop {compiled!r:.400}")
