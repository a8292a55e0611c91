"""Decide each frame's answer: which model gives it, when, and with what status.

It opens no socket, and the clock is passed in.
"""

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

_TURN_BYTES = 8192  # several small frames, since fetching a channel's weights costs a good part of one
_NO_LABEL, _NO_PROBABILITY = bytes([NONE]), np.float32("nan").tobytes()


class Labeller:
    """Labels frames and publishes their answers.

    Every frame leaves through `_answer`, once for each of its channels and in order.
    """

    def __init__(self, backlog: Backlog, reporter: Reporter, publish: Publish, clock: Callable[[], float]) -> None:
        self._backlog, self._reporter, self._publish, self._clock = backlog, reporter, publish, clock

    def activate(self, channel: ChannelState, served: ServedModel) -> None:
        """Make this the channel's active model, from the next frame on."""
        channel.served, channel.waiting = served, None
        if channel.layout:
            self._note_layout(channel, channel.layout)
        self._reporter.model_swapped(channel, served.id)

    def promote(self, channel: ChannelState, served: ServedModel) -> None:
        """Activate a model now, or at the next run if one is going on that the active model can serve."""
        if channel.runs.current is None or channel.served is None or channel.problem:
            self.activate(channel, served)
        else:
            channel.waiting = served

    def take_turn(self, now: float) -> float:
        """Label the next channel's oldest frame, or its oldest few if they are small, and return the time after."""
        backlog = self._backlog
        channel = backlog.turns.popleft()
        room = _TURN_BYTES
        while room > 0 and channel.queue and channel.worker_request is None:
            received = backlog.take(channel)
            now, room = self.label(channel, received, now), room - received.size
        if channel.queue and channel.worker_request is None:
            backlog.turns.append(channel)
        return now

    def shed(self, channel: ChannelState, frames: list[ReceivedFrame]) -> None:
        """Answer ``shed`` to frames that the backlog has no room for, after any frame that a worker has."""
        if channel.worker_request is None:
            for received in frames:
                self._shed(channel, received)
        else:
            channel.shed_queue.extend(received.without_samples() for received in frames)

    def worker_answered(self, channel: ChannelState, reply: Message | None) -> None:
        """Answer the frame that a worker had. ``reply`` is None if the worker is lost."""
        request, channel.worker_request = channel.worker_request, None
        assert request is not None
        frame = request.received.frame
        assert isinstance(frame, ShotFrame)
        if reply is None:
            self._overrun(channel, request.received, frame, request.served)
        elif "error" in reply:
            self._reject(channel, request.received, f"channel {channel.name}: {reply['error']}; push another model")
        else:
            self._answer(
                channel, request.received, frame, OK, request.served, reply["labels"], reply["p1"], reply["p2"]
            )
        while channel.shed_queue:
            self._shed(channel, channel.shed_queue.popleft())
        if channel.queue:
            self._backlog.turns.append(channel)

    def label(self, channel: ChannelState, received: ReceivedFrame, now: float) -> float:
        """Answer a frame whose turn it is, or hand it to a worker. Returns the time after."""
        frame = received.frame
        if isinstance(frame, RejectedFrame):
            return self._reject(channel, received, str(frame))
        layout = (frame.samples, frame.quadratures, frame.sample_period, frame.adc_range, frame.phase is not None)
        if layout != channel.layout:
            self._note_layout(channel, layout)
        if frame.run is not None or channel.runs.current is not None or channel.waiting is not None:
            self._follow_runs(channel, frame, layout, now)

        served = channel.served
        if served is None:
            return self._unlabelled(channel, received, frame, NO_MODEL)
        if channel.problem:
            return self._reject(channel, received, channel.problem)
        if channel.on_overrun != "late":
            finish = now + served.call_cost + frame.shots * served.shot_cost
            if finish > received.time + channel.budget + frame.shots * channel.shot_budget:
                return self._overrun(channel, received, frame, served)
        phase = None if frame.phase is None else frame.phase_of(channel.column(frame))
        if served.kernel is not None:
            labels, p1, p2 = served.kernel.label(frame, phase)
            return self._answer(channel, received, frame, OK, served, labels, p1, p2)
        if served.worker is None:
            return self._overrun(channel, received, frame, served)
        channel.worker_request = WorkerRequest(received, served, now)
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

    def _overrun(self, channel: ChannelState, received: ReceivedFrame, frame: ShotFrame, served: ServedModel) -> float:
        """Answer with the fallback filter or ``shed``, because the model would be late or its worker is gone."""
        if channel.on_overrun != "fallback":
            return self._unlabelled(channel, received, frame, SHED)
        labels, p1, p2 = served.fallback.label(frame, frame.phase_of(channel.column(frame)))
        return self._answer(channel, received, frame, FALLBACK, served, labels, p1, p2)

    def _shed(self, channel: ChannelState, received: ReceivedFrame) -> None:
        if isinstance(received.frame, RejectedFrame):
            self._reject(channel, received, str(received.frame))
        else:
            self._unlabelled(channel, received, received.frame, SHED)

    def _unlabelled(self, channel: ChannelState, received: ReceivedFrame, frame: ShotFrame, status: str) -> float:
        unknown = _NO_PROBABILITY * frame.shots
        third = unknown if channel.served and channel.served.info.states > 2 else None
        return self._answer(channel, received, frame, status, None, _NO_LABEL * frame.shots, unknown, third)

    def _reject(self, channel: ChannelState, received: ReceivedFrame, error: str) -> float:
        channel.counters.error = error
        return self._answer(channel, received, received.frame, REJECTED, None, b"", b"", None, error)

    def _answer(
        self,
        channel: ChannelState,
        received: ReceivedFrame,
        frame: ShotFrame | RejectedFrame,
        status: str,
        served: ServedModel | None,
        labels: bytes,
        p1: bytes,
        p2: bytes | None,
        error: str | None = None,
    ) -> float:
        """Publish an answer, and only then count it and sample its shots, so that they add no latency."""
        now = self._clock()
        latency = now - received.time
        late = latency > channel.budget + len(labels) * channel.shot_budget
        model = served.id if served else None
        self._publish(channel.topic, encode_answer(frame, status, model, labels, p1, p2, late, error))

        counters = channel.counters
        counters.labels += labels
        counters.latencies.append(latency)
        counters.last_arrival = received.time
        if late:
            counters.late += 1
        if status is not OK:
            counters.statuses[status] = counters.statuses.get(status, 0) + 1
            model = None
        if received.repeated or isinstance(frame, RejectedFrame):
            return now
        if frame.prepared is not None:
            self._reporter.add_calibration(channel, frame, model, labels, status is not SHED)
        if channel.preview_quota and model and labels:
            self._reporter.add_preview(channel, frame, model, labels)
        adc_range = frame.adc_range or (served.info.adc_range if served else None)
        if adc_range and status is not SHED:
            if received.clipped is None:
                received.clipped = count_clipped(frame, adc_range)
            counters.clipped += received.clipped
        return now


def _send_to_worker(worker: Link, frame: ShotFrame, phase: np.ndarray | None) -> None:
    job = {"dtype": frame.dtype, "phase": None if phase is None else phase.tobytes()}
    worker.send(job, [frame.data])
