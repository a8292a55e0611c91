"""The answer to each frame: which model gives it, when, and with what status. No sockets, and the clock is given."""

from collections.abc import Callable

import numpy as np

from readoutd.daemon.frame_layout import FrameLayout, layout_mismatch
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.channel import ChannelState, ReceivedFrame, WorkerRequest
from readoutd.daemon.loop.counters import count_clipped
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.labels import NONE
from readoutd.wire.answer import FALLBACK, NO_MODEL, OK, REJECTED, SHED, encode_answer
from readoutd.wire.frame import RejectedFrame, ShotFrame

Publish = Callable[[bytes, bytes], None]
"""Sends a topic and an answer."""

_TURN = 8192  # bytes of the backlog: among many channels, fetching one's weights costs a good part of a small frame
_NO_LABEL, _NO_PROBABILITY = bytes([NONE]), np.float32("nan").tobytes()


class Labeller:
    """Every frame leaves through `_answer`, once for each of its channels and in order."""

    def __init__(self, backlog: Backlog, reporter: Reporter, publish: Publish, clock: Callable[[], float]) -> None:
        self._backlog, self._reporter, self._publish, self._clock = backlog, reporter, publish, clock

    def activate(self, channel: ChannelState, served: ServedModel) -> None:
        """Change the model, between two frames."""
        channel.served, channel.waiting = served, None
        if channel.layout:
            self._note_layout(channel, channel.layout)
        self._reporter.swapped(channel, served.id)

    def promote(self, channel: ChannelState, served: ServedModel) -> None:
        """Change the model now, unless a run is going on that the active model can serve."""
        if channel.runs.current is None or channel.served is None or channel.problem:
            self.activate(channel, served)
        else:
            channel.waiting = served

    def take_turn(self, now: float) -> float:
        """`label` the oldest frame of the next channel in the backlog, or its oldest few if they are small."""
        backlog = self._backlog
        channel = backlog.turns.popleft()
        room = _TURN
        while room > 0 and channel.queue and channel.away is None:
            arrival = backlog.take(channel)
            now, room = self.label(channel, arrival, now), room - arrival.size
        if channel.queue and channel.away is None:
            backlog.turns.append(channel)
        return now

    def shed(self, channel: ChannelState, arrivals: list[ReceivedFrame]) -> None:
        """Answer frames that a full backlog has no room for."""
        if channel.away is None:
            for arrival in arrivals:
                self._shed(channel, arrival)
        else:
            channel.dropped.extend(arrival.without_samples() for arrival in arrivals)

    def worker_answered(self, channel: ChannelState, reply: Message | None) -> None:
        """Finish the frame that a worker had. ``reply`` is None if the worker is lost."""
        errand, channel.away = channel.away, None
        assert errand is not None
        frame = errand.arrival.frame
        assert isinstance(frame, ShotFrame)
        if reply is None:
            self._overrun(channel, errand.arrival, frame, errand.served)
        elif "error" in reply:
            self._reject(channel, errand.arrival, f"channel {channel.name}: {reply['error']}; push another model")
        else:
            self._answer(channel, errand.arrival, frame, OK, errand.served, reply["labels"], reply["p1"], reply["p2"])
        while channel.dropped:
            self._shed(channel, channel.dropped.popleft())
        if channel.queue:
            self._backlog.turns.append(channel)

    def label(self, channel: ChannelState, arrival: ReceivedFrame, now: float) -> float:
        """Answer a frame whose turn it is, or hand it to a worker. Returns the time after."""
        frame = arrival.frame
        if isinstance(frame, RejectedFrame):
            return self._reject(channel, arrival, str(frame))
        layout = (frame.samples, frame.quadratures, frame.sample_period, frame.adc_range, frame.phase is not None)
        if layout != channel.layout:
            self._note_layout(channel, layout)
        if frame.run is not None or channel.runs.current is not None or channel.waiting is not None:
            self._follow_runs(channel, frame, layout, now)

        served = channel.served
        if served is None:
            return self._unlabelled(channel, arrival, frame, NO_MODEL)
        if channel.problem:
            return self._reject(channel, arrival, channel.problem)
        if channel.on_overrun != "late":
            finish = now + served.call_cost + frame.shots * served.shot_cost
            if finish > arrival.time + channel.budget + frame.shots * channel.shot_budget:
                return self._overrun(channel, arrival, frame, served)
        phase = None if frame.phase is None else frame.phase_of(channel.column(frame))
        if served.kernel is not None:
            labels, p1, p2 = served.kernel.label(frame, phase)
            return self._answer(channel, arrival, frame, OK, served, labels, p1, p2)
        if served.worker is None:
            return self._overrun(channel, arrival, frame, served)
        channel.away = WorkerRequest(arrival, served, now)
        _send_to_worker(served.worker, frame, phase)
        return self._clock()

    def _note_layout(self, channel: ChannelState, layout: FrameLayout) -> None:
        problem = channel.served and layout_mismatch(layout, channel.served.info, channel.served.id)
        advice = "send calibration shots or push a matching model"
        channel.layout = layout
        channel.problem = f"channel {channel.name}: frame has {problem}; {advice}" if problem else None

    def _follow_runs(self, channel: ChannelState, frame: ShotFrame, layout: FrameLayout, now: float) -> None:
        boundary, waiting = channel.runs.observe(frame.run, now), channel.waiting
        if waiting and (boundary or channel.problem) and not layout_mismatch(layout, waiting.info, waiting.id):
            self.activate(channel, waiting)

    def _overrun(self, channel: ChannelState, arrival: ReceivedFrame, frame: ShotFrame, served: ServedModel) -> float:
        """The model cannot answer in time, or its worker is gone."""
        if channel.on_overrun != "fallback":
            return self._unlabelled(channel, arrival, frame, SHED)
        labels, p1, p2 = served.fallback.label(frame, frame.phase_of(channel.column(frame)))
        return self._answer(channel, arrival, frame, FALLBACK, served, labels, p1, p2)

    def _shed(self, channel: ChannelState, arrival: ReceivedFrame) -> None:
        if isinstance(arrival.frame, RejectedFrame):
            self._reject(channel, arrival, str(arrival.frame))
        else:
            self._unlabelled(channel, arrival, arrival.frame, SHED)

    def _unlabelled(self, channel: ChannelState, arrival: ReceivedFrame, frame: ShotFrame, status: str) -> float:
        unknown = _NO_PROBABILITY * frame.shots
        third = unknown if channel.served and channel.served.info.states > 2 else None
        return self._answer(channel, arrival, frame, status, None, _NO_LABEL * frame.shots, unknown, third)

    def _reject(self, channel: ChannelState, arrival: ReceivedFrame, error: str) -> float:
        channel.tally.error = error
        return self._answer(channel, arrival, arrival.frame, REJECTED, None, b"", b"", None, error)

    def _answer(
        self,
        channel: ChannelState,
        arrival: ReceivedFrame,
        frame: ShotFrame | RejectedFrame,
        status: str,
        served: ServedModel | None,
        labels: bytes,
        p1: bytes,
        p2: bytes | None,
        error: str | None = None,
    ) -> float:
        """Send first, and keep the books afterwards, while the answer is on its way."""
        now = self._clock()
        latency = now - arrival.time
        late = latency > channel.budget + len(labels) * channel.shot_budget
        model = served.id if served else None
        self._publish(channel.topic, encode_answer(frame, status, model, labels, p1, p2, late, error))

        tally = channel.tally
        tally.labels += labels
        tally.latencies.append(latency)
        tally.last_arrival = arrival.time
        if late:
            tally.late += 1
        if status is not OK:
            tally.statuses[status] = tally.statuses.get(status, 0) + 1
            model = None
        if arrival.repeated or isinstance(frame, RejectedFrame):
            return now
        if frame.prepared is not None:
            self._reporter.calibration(channel, frame, model, labels, status is not SHED)
        if channel.glimpse_room and model and labels:
            self._reporter.glimpse(channel, frame, model, labels)
        adc_range = frame.adc_range or (served.info.adc_range if served else None)
        if adc_range and status is not SHED:
            if arrival.clipped is None:
                arrival.clipped = count_clipped(frame, adc_range)
            tally.clipped += arrival.clipped
        return now


def _send_to_worker(worker: Link, frame: ShotFrame, phase: np.ndarray | None) -> None:
    job = {"dtype": frame.dtype, "phase": None if phase is None else phase.tobytes()}
    worker.send(job, [frame.data])
