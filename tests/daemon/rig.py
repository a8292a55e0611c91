"""The shot loop's decisions, with a clock that the test sets and without any ZeroMQ socket."""

import socket

from readoutd.daemon.ipc.link import Link
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.receiver import FrameReceiver
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.model_timing import ModelTiming
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.model_checker import CheckedModel
from tests.daemon.wires import answer, frame


class Outbox(Link):
    """A link that keeps what is sent."""

    def __init__(self):
        ours, theirs = socket.socketpair()
        super().__init__(ours)
        ours.close(), theirs.close()
        self.messages = []

    def send(self, message, data=(), end=None):
        self.messages.append(message | {"data": b"".join(data)})


def served(model, shot_cost=1e-6, worker=None):
    checked = CheckedModel.of(model, ModelTiming(0.0, shot_cost), worker is None)
    return ServedModel(checked.as_message() | {"worker": None, "data": b"".join(checked.packed)}, worker)


class Rig:
    def __init__(self, **settings):
        config = Config.model_validate(settings)
        self.now, self.answers, self.supervisor = 100.0, [], Outbox()
        self.backlog, self.reporter = Backlog(config.limits.backlog), Reporter(self.supervisor)
        self.labeller = Labeller(self.backlog, self.reporter, self._publish, lambda: self.now)
        self.receiver = FrameReceiver(config, self.backlog, self.labeller, self._publish)

    def _publish(self, topic, payload):
        self.answers.append(answer(topic, payload))

    def serve(self, channel, model, **options):
        self.receiver.channel(channel).install("activate", served(model, **options))

    def offer(self, channel, model):
        self.receiver.channel(channel).install("offer", served(model))

    def send(self, stream, traces, seq=0, **extra):
        self.receiver.receive(f"shots/{stream}/".encode(), frame(traces, seq, **extra), self.now)

    def run(self):
        """Answer what waits, and return the answers since the last call."""
        while self.backlog.turns:
            self.labeller.take_turn(self.now)
        answers, self.answers = self.answers, []
        return answers

    def ask(self, stream, traces, seq=0, **extra):
        self.send(stream, traces, seq, **extra)
        (only,) = self.run()
        return only

    def report(self):
        """The messages to the supervisor since the last call, ending with a report."""
        self.reporter.report(self.receiver.channels.values(), self.receiver.totals())
        messages, self.supervisor.messages = self.supervisor.messages, []
        return messages
