"""What the shot loop tells the supervisor: counts, calibration shots, and a thin sample for the live page."""

from collections import deque
from collections.abc import Iterable

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.counters import Counters, ShotBatch
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.labels import UNKNOWN
from readoutd.wire.frame import ShotFrame
from readoutd.wire.limits import MIB

QUEUE_LIMIT = 96 * MIB
"""Bytes that may wait for the supervisor. Beyond it, calibration shots are scored but their traces are dropped."""
_BATCH_SIZE = MIB // 2
_GLIMPSE_SHOTS, _GLIMPSE_BYTES, _GLIMPSE_CHANNELS = 64, 2**17, 4
_GLIMPSE_FRAME_COST = 8  # in shots: sampling costs about the same for one shot as for several


class Reporter:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._glimpsed: deque[ChannelState] = deque()

    def calibration(
        self, channel: ChannelState, frame: ShotFrame, model: str | None, labels: bytes, learn: bool
    ) -> None:
        """Note a frame that has ``prepared``. ``labels`` is empty for one that was rejected."""
        column = channel.column(frame)
        prepared = frame.prepared_of(column)
        if not prepared or not (known := len(prepared) - prepared.count(UNKNOWN)):
            return
        learn = learn and frame.learn and channel.learns
        if learn and self._link.queued > QUEUE_LIMIT:
            channel.tally.unlearned += known
            learn = False
        kind = (model, bool(labels), frame.dtype, channel.layout) if learn else (model, bool(labels))
        if channel.calibration is None or channel.calibration.kind != kind:
            self.hand_over(channel)
        batch = channel.calibration = channel.calibration or ShotBatch(kind)
        if learn:
            batch.add(prepared, labels, frame.data, frame.phase_of(column))
        else:
            batch.add(prepared, labels)
        if batch.size >= _BATCH_SIZE:
            self.hand_over(channel)

    def glimpse(self, channel: ChannelState, frame: ShotFrame, model: str, labels: bytes) -> None:
        """Copy a few shots, spread through the frame because it may hold its states in blocks."""
        kind = (model, True, frame.dtype, channel.layout)
        if channel.glimpse is None or channel.glimpse.kind != kind:
            channel.glimpse = ShotBatch(kind)
        wanted = min(channel.glimpse_room, 1 + _GLIMPSE_BYTES * frame.shots // len(frame.data))
        phase = frame.phase_of(channel.column(frame))
        if frame.shots <= wanted:
            data = bytes(frame.data)
        else:
            which = slice(None, None, -(-frame.shots // wanted) | 1)  # an odd step sees both of two alternating states
            data, labels = frame.traces()[which].tobytes(), labels[which]
            phase = None if phase is None else phase[which]
        channel.glimpse.add(b"", labels, data, phase)
        left = channel.glimpse_room - max(len(labels), _GLIMPSE_FRAME_COST)
        channel.glimpse_room = max(left, 0) if channel.glimpse.size < _GLIMPSE_BYTES else 0
        if not channel.glimpse_room:
            self._glimpsed.append(channel)

    def hand_over(self, channel: ChannelState) -> None:
        """Send the calibration shots gathered so far."""
        self._send_batch("calibration", channel, channel.calibration)
        channel.calibration = None

    def swapped(self, channel: ChannelState, model: str) -> None:
        """The supervisor must get the old model's calibration shots before it hears of the new one."""
        self.hand_over(channel)
        self._link.send({"is": "serving", "channel": channel.name, "model": model})

    def worker_lost(self, channel: ChannelState, served: ServedModel, cause: str) -> None:
        lost = {"channel": channel.name, "model": served.id, "pid": served.pid, "cause": cause}
        self._link.send({"is": "worker-lost"} | lost)

    def report(self, channels: Iterable[ChannelState], totals: Message) -> None:
        """Send, and start again, the tally of each channel that has had a frame."""
        tallies = {}
        for channel in channels:
            if channel.tally.latencies or channel.unanswered:
                self.hand_over(channel)
                self._send_batch("glimpse", channel, channel.glimpse)
                state = {"layout": channel.layout, "run": channel.runs.current, "unanswered": channel.unanswered}
                tallies[channel.name] = channel.tally.as_message() | state
                channel.tally, channel.glimpse = Counters(), None
        if tallies or any(totals.values()):
            self._send_unless_stalled({"is": "report", "channels": tallies} | totals)

    def allow_glimpses(self) -> None:
        """Let the channels that have waited longest be sampled again, so the cost is the same for any number."""
        for _ in range(min(_GLIMPSE_CHANNELS, len(self._glimpsed))):
            self._glimpsed.popleft().glimpse_room = _GLIMPSE_SHOTS

    def _send_batch(self, what: str, channel: ChannelState, batch: ShotBatch | None) -> None:
        if batch is not None:
            self._send_unless_stalled({"is": what, "channel": channel.name} | batch.as_message(), batch)

    def _send_unless_stalled(self, message: Message, batch: ShotBatch | None = None) -> None:
        """A supervisor that has stopped reading loses counts; it must not cost the shot loop its memory."""
        if self._link.queued <= 2 * QUEUE_LIMIT:
            self._link.send(message, batch.data if batch else ())
