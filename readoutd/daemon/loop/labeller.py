"""Decide each frame's answer: when it is given, with what status, and whether it is suspect.

It opens no socket, and the clock is passed in.
"""

from collections.abc import Callable

import numpy as np

from readoutd.correction import Correction
from readoutd.daemon.frame_layout import layout_of
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.budget import TURN_BYTES, is_over_budget
from readoutd.daemon.loop.channel import ChannelState, ReceivedFrame, WorkerRequest
from readoutd.daemon.loop.check_allowance import CheckAllowance, covers
from readoutd.daemon.loop.counters import count_clipped
from readoutd.daemon.loop.frame_kernel import Labelled
from readoutd.daemon.loop.recent_shots import SMALL_FRAME
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.taps import AnswerFeed
from readoutd.daemon.loop.watched_model import WatchedModel
from readoutd.labels import NONE, UNKNOWN
from readoutd.model.check.causes import Fault
from readoutd.wire.answer import FALLBACK, NO_MODEL, OK, REJECTED, SHED, encode_answer
from readoutd.wire.frame import RejectedFrame, ShotFrame

Publish = Callable[[bytes, bytes], None]
"""Sends a topic and an answer."""

_DETAILS_COST, _COST_MARGIN = 50e-6, 20
_NO_LABEL, _NO_PROBABILITY = bytes([NONE]), np.float32("nan").tobytes()


class Labeller:
    """Labels frames and publishes their answers.

    The compiled loop answers only frames for which `routine_of` foresees what `label` would do, so a new rule here
    must end that routine wherever it applies. Every other frame leaves through `_answer`, once for each of its
    channels and in order. Before a frame that is not small, ``announce`` gets the most seconds that it may take, so
    that it is not taken for a hang.
    """

    def __init__(
        self,
        backlog: Backlog,
        reporter: Reporter,
        publish: Publish,
        clock: Callable[[], float],
        announce: Callable[[float], None] = lambda seconds: None,
    ) -> None:
        self._backlog, self.reporter, self._publish, self.clock = backlog, reporter, publish, clock
        self.allowance, self._announce = CheckAllowance(), announce
        self.feed = AnswerFeed()

    def take_turn(self, now: float) -> float:
        """Label the next channel's oldest frame, or its oldest few if they are small, and return the time after."""
        backlog = self._backlog
        channel = backlog.turns.popleft()
        room = TURN_BYTES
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
            self._overrun(channel, request.received, frame, request.model, request.fault)
        elif "error" in reply:
            self._reject(channel, request.received, f"channel {channel.name}: {reply['error']}; push another model")
        else:
            labelled = reply["labels"], reply["p1"], reply["p2"]
            self._labelled(
                channel, request.received, frame, OK, request.model, labelled, request.fault, request.correction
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
        layout = layout_of(frame)
        choice, is_late = channel.choice, False
        if layout != channel.layout:
            channel.layout = layout
            choice.note_layout(layout)
        boundary = (frame.run is not None or choice.runs.current is not None) and choice.runs.observe(frame.run, now)
        if channel.on_overrun != "late" and (model := choice.active) and not model.problem:
            latency = now - received.time + model.served.call_cost + frame.shots * model.served.shot_cost
            is_late = is_over_budget(latency, frame.shots, channel.budget, channel.shot_budget)
        phase = None if frame.phase is None else frame.phase_of(channel.column(frame))
        prepared = frame.prepared and frame.prepared_of(channel.column(frame))
        if is_late and channel.on_overrun == "shed":  # it gets no labels that could be wrong
            is_block = False
        elif is_block := frame.shots >= SMALL_FRAME:
            self._announce(_longest_time(frame, choice.active))
            hurry = not covers(self.allowance, frame.shots, frame.samples * frame.quadratures, now)
            choice.recent.add(frame, phase, prepared, hurry)
        else:
            is_block = choice.recent.gather(frame, phase, prepared)
        if is_block or boundary or choice.due:
            choice.review(boundary)
            choice.recent.trim(not choice.is_at_rest)

        model = choice.active
        if model is None:
            return self._unlabelled(channel, received, frame, NO_MODEL)
        if model.problem:
            advice = "send calibration shots or push a matching model"
            return self._reject(channel, received, f"channel {channel.name}: frame has {model.problem}; {advice}")
        served, fault, correction = model.served, model.block_fault if is_block else None, model.monitor.correction
        if is_late or (served.kernel is None and served.worker is None):
            return self._overrun(channel, received, frame, model, fault)
        if served.kernel is not None:
            kernel = served.kernel if correction is None else served.corrected(served.kernel, correction)
            if frame.prepared or fault or model.monitor.fault or channel.suspect or choice.unconfirmed:
                return self._labelled(
                    channel, received, frame, OK, model, kernel.label(frame, phase), fault, correction
                )
            return self._answer(channel, received, frame, OK, model, kernel.label(frame, phase), None, None, correction)
        assert served.worker is not None
        channel.worker_request = WorkerRequest(received, model, served, now, fault, correction)
        _send_to_worker(served.worker, frame, phase, correction)
        return self.clock()

    def _overrun(
        self, channel: ChannelState, received: ReceivedFrame, frame: ShotFrame, model: WatchedModel, fault: Fault | None
    ) -> float:
        """Answer with the fallback filter or ``shed``, because the model would be late or its worker is gone."""
        if channel.on_overrun != "fallback":
            return self._unlabelled(channel, received, frame, SHED)
        correction = model.monitor.correction
        kernel = model.served.corrected(model.served.fallback, correction)
        labelled = kernel.label(frame, frame.phase_of(channel.column(frame)))
        return self._labelled(channel, received, frame, FALLBACK, model, labelled, fault, correction)

    def _labelled(
        self,
        channel: ChannelState,
        received: ReceivedFrame,
        frame: ShotFrame,
        status: str,
        model: WatchedModel,
        labelled: Labelled,
        fault: Fault | None,
        correction: Correction | None,
    ) -> float:
        """Check labels against any prepared states, and answer with them. ``fault`` is what the blobs showed."""
        monitor, choice = model.monitor, channel.choice
        if (frame.prepared or monitor.wants_all_labels) and not received.repeated:
            prepared = frame.prepared_of(channel.column(frame))
            states = np.frombuffer(prepared, np.uint8) if prepared else None
            monitor.add_labels(states, np.frombuffer(labelled[0], np.uint8), rough=status is not OK)
            if prepared and (known := len(prepared) - prepared.count(UNKNOWN)):
                choice.note_calibration(frame.run, known, received.time)
        fault = monitor.fault or fault
        suspect = channel.suspect = channel.suspicion(model, fault) if fault or choice.unconfirmed else None
        if not frame.prepared:
            channel.misfit_unlabelled = fault is not None
        elif not fault:
            channel.misfit_unlabelled = False
        if suspect:
            channel.counters.suspect_shots += frame.shots
        return self._answer(channel, received, frame, status, model, labelled, None, suspect, correction)

    def _shed(self, channel: ChannelState, received: ReceivedFrame) -> None:
        if isinstance(received.frame, RejectedFrame):
            self._reject(channel, received, str(received.frame))
        else:
            self._unlabelled(channel, received, received.frame, SHED)

    def _unlabelled(self, channel: ChannelState, received: ReceivedFrame, frame: ShotFrame, status: str) -> float:
        unknown = _NO_PROBABILITY * frame.shots
        active = channel.choice.active
        third = unknown if active and active.served.info.states > 2 else None
        return self._answer(channel, received, frame, status, None, (_NO_LABEL * frame.shots, unknown, third))

    def _reject(self, channel: ChannelState, received: ReceivedFrame, error: str) -> float:
        channel.counters.error = error
        return self._answer(channel, received, received.frame, REJECTED, None, (b"", b"", None), error)

    def _answer(
        self,
        channel: ChannelState,
        received: ReceivedFrame,
        frame: ShotFrame | RejectedFrame,
        status: str,
        labeller: WatchedModel | None,
        labelled: Labelled,
        error: str | None = None,
        suspect: str | None = None,
        correction: Correction | None = None,
    ) -> float:
        """Publish an answer, and only then do what would add to its latency: counting, sampling, a routine look."""
        (labels, p1, p2), served, details = labelled, labeller and labeller.served, None
        if served and type(frame) is ShotFrame and frame.details:
            details = served.details(frame, frame.phase_of(channel.column(frame)), correction)
        now = self.clock()
        latency = now - received.time
        late = is_over_budget(latency, len(labels), channel.budget, channel.shot_budget)
        model = served.id if served else None
        answer = encode_answer(frame, status, model, labels, p1, p2, late, error, suspect, correction, details)
        self._publish(channel.topic, answer)
        if self.feed.listener:
            self.feed.listener(received.time, channel.name, answer)

        counters = channel.counters
        counters.labels += labels
        counters.latencies.append(latency)
        counters.last_arrival = received.time
        if late:
            counters.late += 1
        if status is not OK:
            counters.statuses[status] = counters.statuses.get(status, 0) + 1
            model = None
        if labeller and (blobs := labeller.monitor.blobs) and blobs.owes_look:
            channel.choice.catch_up()
            now = self.clock()
        if received.repeated or isinstance(frame, RejectedFrame):
            return now
        if frame.prepared is not None:
            self.reporter.add_calibration(channel, frame, model, labels, status is not SHED, correction)
        if channel.preview_quota and model and labels:
            self.reporter.add_preview(channel, frame, model, labels)
        adc_range = frame.adc_range or (served.info.adc_range if served else None)
        if adc_range and status is not SHED:
            if received.clipped is None:
                received.clipped = count_clipped(frame, adc_range)
            counters.clipped += received.clipped
        return now


def _longest_time(frame: ShotFrame, model: WatchedModel | None) -> float:
    """A generous bound on the seconds of computing for a frame."""
    return _COST_MARGIN * frame.shots * ((model.served.shot_cost if model else 0.0) + _DETAILS_COST * frame.details)


def _send_to_worker(worker: Link, frame: ShotFrame, phase: np.ndarray | None, correction: Correction | None) -> None:
    job = {"dtype": frame.dtype, "phase": None if phase is None else phase.tobytes()}
    worker.send(job | {"correction": correction and correction.as_json()}, [frame.data])
