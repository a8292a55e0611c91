"""The shot loop's messages to the supervisor: counts, calibration shots, and a preview for the live page."""

from collections import deque
from collections.abc import Iterable

from readoutd.correction import Correction
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.counters import Counters, ShotBatch
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.settings.config import LimitsConfig
from readoutd.daemon.settings.memory_bound import ROOM_FOR_COUNTS
from readoutd.labels import UNKNOWN
from readoutd.wire.frame import ShotFrame
from readoutd.wire.limits import MIB

QUEUE_LIMIT = LimitsConfig().reports
_BATCH_SIZE = MIB // 2
_PREVIEW_SHOTS, _PREVIEW_BYTES, _PREVIEW_CHANNELS = 64, 2**17, 4
_PREVIEW_FRAME_COST = 8  # in shots of quota: sampling costs about the same for one shot as for several


class Reporter:
    """Gathers counts and shots for the supervisor, and queues them on the link to it.

    limit: the bytes that may wait there. Beyond it, calibration shots are scored but their traces are dropped.
    """

    def __init__(self, link: Link, limit: int = QUEUE_LIMIT) -> None:
        self._link, self._limit = link, limit
        self._largest = 0  # of the batches so far: one frame alone may exceed the limit, and must cost no counts
        self._out_of_quota: deque[ChannelState] = deque()

    def add_calibration(
        self,
        channel: ChannelState,
        frame: ShotFrame,
        model: str | None,
        labels: bytes,
        learn: bool,
        correction: Correction | None,
    ) -> None:
        """Add a frame that has ``prepared`` to the channel's calibration batch.

        ``labels`` is empty for a frame that was rejected. Traces are kept if ``learn``, the frame and the channel's
        settings all allow it, or to describe the shots of a model that has no description.
        """
        column = channel.column(frame)
        prepared = frame.prepared_of(column)
        if not prepared or not (known := len(prepared) - prepared.count(UNKNOWN)):
            return
        active = channel.choice.active
        learn = learn and frame.learn and channel.retrain != "off"
        keep = learn or bool(model and active and active.served.description is None)
        if keep and self._link.queued > self._limit:
            channel.counters.unlearned += known * learn
            keep = False
        kind: tuple[object, ...] = (model, bool(labels))
        if keep:
            misfit = bool(model and active and not active.fits)
            kind += (
                frame.dtype,
                channel.layout,
                learn,
                misfit,
                misfit and channel.misfit_unlabelled,
                correction and correction.as_json(),
            )
        if channel.calibration is None or channel.calibration.kind != kind:
            self.flush_calibration(channel)
        batch = channel.calibration = channel.calibration or ShotBatch(kind)
        if keep:
            batch.add(prepared, labels, frame.data, frame.phase_of(column))
        else:
            batch.add(prepared, labels)
        if batch.size >= _BATCH_SIZE:
            self.flush_calibration(channel)

    def add_preview(self, channel: ChannelState, frame: ShotFrame, model: str, labels: bytes) -> None:
        """Copy a few of a frame's shots into the channel's preview.

        They are spread through the frame, because it may hold its states in blocks.
        """
        kind = (model, True, frame.dtype, channel.layout)
        if channel.preview is None or channel.preview.kind != kind:
            channel.preview = ShotBatch(kind)
        wanted = min(channel.preview_quota, 1 + _PREVIEW_BYTES * frame.shots // len(frame.data))
        phase = frame.phase_of(channel.column(frame))
        if frame.shots <= wanted:
            data = bytes(frame.data)
        else:
            which = slice(None, None, -(-frame.shots // wanted) | 1)  # an odd step sees both of two alternating states
            data, labels = frame.traces()[which].tobytes(), labels[which]
            phase = None if phase is None else phase[which]
        channel.preview.add(b"", labels, data, phase)
        left = channel.preview_quota - max(len(labels), _PREVIEW_FRAME_COST)
        channel.preview_quota = max(left, 0) if channel.preview.size < _PREVIEW_BYTES else 0
        if not channel.preview_quota:
            self._out_of_quota.append(channel)

    def flush_calibration(self, channel: ChannelState) -> None:
        """Send the calibration shots gathered so far."""
        self._send_batch("calibration", channel, channel.calibration)
        channel.calibration = None

    def choice_made(self, channel: ChannelState, event: ChoiceEvent) -> None:
        """Tell the supervisor of a step in a channel's choice of model, after the calibration shots from before it."""
        self.flush_calibration(channel)
        served = channel.choice.active and channel.choice.active.served
        needs_worker = event.kind == "returned" and served and served.kernel is None and served.worker is None
        self._link.send({"is": "choice", "channel": channel.name, "needs_worker": needs_worker} | event.as_message())

    def worker_lost(self, channel: ChannelState, served: ServedModel, cause: str) -> None:
        """Tell the supervisor that a model's worker has ended or hung, so that it starts another."""
        lost = {"channel": channel.name, "model": served.id, "pid": served.pid, "cause": cause}
        self._link.send({"is": "worker-lost"} | lost)

    def report(self, channels: Iterable[ChannelState], totals: Message) -> None:
        """Send and reset the counters and batches of each channel that has answered frames or has some waiting."""
        by_channel = {}
        for channel in channels:
            if channel.counters.latencies or channel.unanswered:
                self.flush_calibration(channel)
                self._send_batch("preview", channel, channel.preview)
                by_channel[channel.name] = channel.counters.as_message() | _state_of(channel)
                channel.counters, channel.preview = Counters(), None
        if by_channel or any(totals.values()):
            self._send_unless_stalled({"is": "report", "channels": by_channel} | totals)

    def renew_preview_quotas(self) -> None:
        """Renew the preview quota of the few channels that have waited longest.

        So previews cost the same for any number of channels.
        """
        for _ in range(min(_PREVIEW_CHANNELS, len(self._out_of_quota))):
            self._out_of_quota.popleft().preview_quota = _PREVIEW_SHOTS

    def _send_batch(self, what: str, channel: ChannelState, batch: ShotBatch | None) -> None:
        if batch is not None:
            self._send_unless_stalled({"is": what, "channel": channel.name} | batch.as_message(), batch)

    def _send_unless_stalled(self, message: Message, batch: ShotBatch | None = None) -> None:
        """Queue a message, or drop it if the supervisor has stopped reading, so that memory stays bounded."""
        if self._link.queued <= self._limit + ROOM_FOR_COUNTS + self._largest:
            self._largest = max(self._largest, batch.size if batch else 0)
            self._link.send(message, batch.data if batch else ())


def _state_of(channel: ChannelState) -> Message:
    """What a report says of a channel's last frame, beside the counts."""
    active = channel.choice.active
    drift = active and active.monitor.drift
    return {
        "layout": channel.layout,
        "run": channel.choice.runs.current,
        "unanswered": channel.unanswered,
        "suspect": channel.suspect,
        "misfit": bool(active and not active.fits),
        "mismatch": active and active.problem,
        "drift": drift and drift.as_json(),
        "corrected": bool(active and active.monitor.correction),
    }
