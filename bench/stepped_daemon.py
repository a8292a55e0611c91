"""One channel of the daemon in this process, with a clock that is only a number: its decisions, without its plumbing.

The shot loop's labeller and choice of model, the retrainer and the history are the daemon's own. This stands in for
the sockets, the processes and the disk between them.
"""

import socket
from collections import deque
from collections.abc import Iterable

import msgpack

from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.receiver import FrameReceiver
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.model_timing import ModelTiming
from readoutd.daemon.retrain.fitting import run_round
from readoutd.daemon.retrain.job import TrainingJob, TrainingResult
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.history import ModelHistory
from readoutd.daemon.supervisor.model_changes import after_choice, change_to
from readoutd.daemon.supervisor.model_checker import CheckedModel
from readoutd.daemon.supervisor.traffic_counter import read_batch
from readoutd.model.file import read_model
from readoutd.model.model import Model
from readoutd.shots.shots import Shots
from readoutd.wire.answer import Answer, decode_answer
from readoutd.wire.frame import encode_frame

CHANNEL = "q0"
_TICK = 0.25


class Mailbox(Link):
    """A link whose messages wait in a queue."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours)
        ours.close(), theirs.close()
        self.messages: deque[Message] = deque()

    def send(self, message: Message, data: Iterable[bytes | memoryview] = (), end: socket.socket | None = None) -> None:
        self.messages.append(msgpack.unpackb(msgpack.packb(message)) | {"data": b"".join(data)})


class _SlowTrainer:
    """Fits in this process, and gives the result ``seconds`` after the job."""

    restarts, pid = 0, None

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.job: tuple[TrainingJob, float] | None = None

    def prepare(self, now: float) -> None:
        """There is no process to start."""

    def submit(self, job: TrainingJob, now: float) -> None:
        self.job = job, now + self._seconds

    def poll(self, now: float) -> TrainingResult | None:
        if self.job is None or now < self.job[1]:
            return None
        job, self.job = self.job[0], None
        return run_round(job)

    def cancel(self) -> None:
        self.job = None

    close = cancel


class SteppedDaemon:
    """A `bench.lab_days.DaemonUnderTest`. ``settings`` are those of the configuration."""

    def __init__(self, fit_seconds: float = 1.0, **settings: object) -> None:
        self._config = Config.model_validate({"retraining": {"method": "matched-filter"}} | settings)
        self._fit_seconds, self._now, self._next_tick = fit_seconds, 1000.0, 0.0
        self.shots_per_second = 2000.0
        self.history = ModelHistory(channel=CHANNEL)
        self._stored: dict[str, CheckedModel] = {}
        self._start()

    def restart(self) -> None:
        active = self._channel.choice.active
        self.history = self.history.with_drift(active and active.monitor.drift)
        self._start()

    def _start(self) -> None:
        self._link, self._trainer, self._seq = Mailbox(), _SlowTrainer(self._fit_seconds), 0
        backlog, self._reporter = Backlog(self._config.limits.backlog), Reporter(self._link)
        labeller = Labeller(backlog, self._reporter, self._publish, lambda: self._now)
        self._receiver = FrameReceiver(self._config, backlog, labeller, self._publish)
        self.retrainer, self._channel = Retrainer(self._config, self._trainer), self._receiver.channel(CHANNEL)
        self._has_earlier, history = False, self.history
        self._stale = history.candidate and history.candidate.model
        self._channel.hold(history.held, False)
        if history.active:
            self._install("restore", history.active)
        if history.candidate:
            self._install("offer-stale", history.candidate.model)

    def send(self, shots: Shots, run: str | None = None) -> Answer:
        self._seq, self._now = self._seq + 1, self._now + len(shots) / self.shots_per_second
        self._receiver.receive(
            f"shots/{CHANNEL}/".encode(), encode_frame(shots, self._seq, run=run), self._now, at_once=True
        )
        if self._now >= self._next_tick:
            self._tick()
        return self._answer

    def wait(self, seconds: float) -> None:
        end = self._now + seconds
        self._tick()
        while self._trainer.job or self._now < end:
            self._now += self._fit_seconds if self._trainer.job else max(_TICK, (end - self._now) / 2)
            self._tick()

    def push(self, model: Model, hold: bool = False) -> None:
        self._read_messages()
        change = change_to(self._store(model.content), "operator", "pushed")
        history = self.history.changed(change, self._config.limits.history)
        self.history = history.with_held(hold or history.held).with_unconfirmed(None)
        self._channel.hold(True, True)
        self._install("activate", model.id)
        self._channel.hold(self.history.held, False)

    def release(self) -> None:
        self.history = self.history.with_held(False)
        self._channel.hold(False, False)
        self._read_messages()

    def confirm(self) -> None:
        self._channel.choice.confirm()
        self._read_messages()

    def model(self, model_id: str) -> Model:
        return Model(self._stored[model_id].file)

    def _publish(self, topic: bytes, payload: bytes) -> None:
        self._answer = decode_answer(CHANNEL, payload)

    def _store(self, content: bytes) -> CheckedModel:
        model = CheckedModel.of(read_model(content), ModelTiming(0.0, 0.0), True)
        return self._stored.setdefault(model.id, model)

    def _install(self, how: str, model_id: str) -> None:
        model, doubt, drift = self._stored[model_id], self.history.unconfirmed, self.history.drift
        served = ServedModel(model.as_message() | {"worker": None, "data": b"".join(model.packed)})
        self._channel.install(how, served, doubt and doubt.model_dump(), drift and drift.as_json())
        self._read_messages()

    def _tick(self) -> None:
        self._next_tick = self._now + _TICK
        self._reporter.report([self._channel], self._receiver.totals())
        if self._read_messages() and not (self._has_earlier or self.history.held):
            self._has_earlier, active = True, self.history.active
            for model in reversed(self.history.earlier):
                if self.history.active == active:
                    self._install("remember", model)
        for report in self.retrainer.step(self._now):
            if report.content:
                model = self._store(report.content)
                self.history = self.history.with_candidate(change_to(model, "retrainer", report.reason))
                self._install("offer", model.id)

    def _read_messages(self) -> bool:
        """Act on the shot loop's messages, and return whether it has reported that its model does not fit."""
        misfit = False
        while self._link.messages:
            message = self._link.messages.popleft()
            if message["is"] == "calibration":
                self.retrainer.observe(read_batch(message)[0], self._now)
            elif message["is"] == "report":
                misfit = any(state["misfit"] for state in message["channels"].values())
            elif message["is"] == "choice":
                event = ChoiceEvent.from_message(message)
                self.history = after_choice(self.history, event, self._stored[event.model], self._config.limits.history)
                self._has_earlier &= not event.changes_model
                active, candidate = (self._stored.get(each or "") for each in (self.history.active, event.candidate))
                candidate = None if event.candidate == self._stale else candidate
                described = active and (active.file, active.description)
                self.retrainer.choice_made(CHANNEL, event, described, candidate and candidate.file, self._now)
        return misfit
