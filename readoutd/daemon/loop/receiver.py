"""Receive messages: decode each frame, find its channels, count lost frames, and queue it in the backlog."""

from collections.abc import Callable

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.loop import STREAMS_PER_CHANNEL
from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.channel import ChannelState, ReceivedFrame
from readoutd.daemon.loop.decoder import FrameDecoder
from readoutd.daemon.loop.labeller import Labeller, Publish
from readoutd.daemon.settings.config import Config
from readoutd.wire.answer import encode_rejection
from readoutd.wire.frame import RejectedFrame, ShotFrame, decode_frame
from readoutd.wire.limits import MIB, Limits
from readoutd.wire.names import labels_topic, shots_topic, stream_of
from readoutd.wire.sequence import OUT_OF_ORDER, REPEATED, SequenceTracker
from readoutd.wire.unpack import Buffer

_OVERHEAD = 768  # bytes of Python objects around a frame that waits
_LINE_AT_ONCE = 16 * MIB  # bytes times channels, beyond which the channels of a line take turns with the others


class IncomingStream:
    """One stream's decoder and sequence numbers.

    updated: it has had a frame since the last report.
    forgotten: it has made room for another.
    ``channels`` are those of the last frame, and ``names`` is what that frame had under its key ``channels``.
    """

    __slots__ = ("channels", "decode", "forgotten", "missed", "name", "names", "sequence", "updated")

    def __init__(self, name: str, limits: Limits) -> None:
        self.name = name
        self.decode = FrameDecoder(limits).decode
        self.sequence = SequenceTracker()
        self.names: tuple[str, ...] | None = ()
        self.channels: tuple[ChannelState, ...] = ()
        self.updated = self.forgotten = False
        self.missed = 0

    def count_sequence_errors(self, ordering: int, channels: tuple[ChannelState, ...]) -> None:
        """Add the stream's missed, repeated and out-of-order frames to the counters of each of its channels."""
        for channel in channels:
            channel.counters.missed += self.sequence.missed - self.missed
            channel.counters.repeated += ordering == REPEATED
            channel.counters.out_of_order += ordering == OUT_OF_ORDER
        self.missed = self.sequence.missed


BeforeFrame = Callable[[bytes, IncomingStream, ShotFrame | RejectedFrame, Buffer, tuple[ChannelState, ...]], None]
"""Takes a frame's topic, its stream, the frame, its payload and its channels."""


class FrameReceiver:
    """Decodes incoming messages, and routes their frames to the channels, which it owns.

    stray_messages: counts the messages that belong to no channel.
    before_frame: is told of each frame before its stream or channels are touched.
    """

    def __init__(self, config: Config, backlog: Backlog, labeller: Labeller, publish: Publish) -> None:
        self._config, self._limits = config, config.limits.wire()
        self._backlog, self._labeller, self._publish = backlog, labeller, publish
        self._streams: dict[bytes, IncomingStream] = {}
        self.channels: dict[str, ChannelState] = {}
        self.stray_messages = 0
        self.before_frame: BeforeFrame | None = None
        self._stray_cause: str | None = None

    def channel(self, name: str) -> ChannelState:
        """The state of the channel with this name, created on first use."""
        if name not in self.channels:
            self.channels[name] = ChannelState(name, self._config.channel(name), self._labeller.reporter.choice_made)
        return self.channels[name]

    def receive(
        self,
        topic: bytes,
        payload: Buffer,
        now: float,
        parts: int = 2,
        at_once: bool = False,
        without_samples: ShotFrame | RejectedFrame | None = None,
    ) -> None:
        """Queue a message that was read at ``now``. ``payload`` is its second part, if it has one.

        at_once: no other frame is waiting, or this one has had its wait. It queues only behind its own channels'.
        without_samples: in place of ``payload``, a frame for whose samples there was no room. It is shed, after all
            older frames of its channels.
        """
        frame: ShotFrame | RejectedFrame
        stream = self._streams.get(topic)
        try:
            frame = without_samples or (stream.decode(payload) if stream else decode_frame(payload, self._limits))
        except RejectedFrame as rejected:
            frame = rejection(rejected, str(rejected))
        if parts != 2:
            frame = rejection(frame, f"a message has two parts, a topic and a msgpack map, but this one has {parts}")
        elif frame.channels and isinstance(frame, ShotFrame) and frame.shots * len(frame.channels) > self._limits.frame:
            frame = rejection(frame, "the frame asks for more labels than limits.frame; send fewer shots in a frame")

        if stream is not None and frame.channels == stream.names:
            channels = stream.channels
        elif routed := self._route(topic, stream, frame):
            stream, channels = routed
        else:
            return
        if self.before_frame:
            self.before_frame(topic, stream, frame, payload, channels)
        stream.updated = True
        repeated = False
        if frame.seq is not None and (ordering := stream.sequence.observe(frame.source, frame.seq)):
            repeated = ordering == REPEATED
            stream.count_sequence_errors(ordering, channels)

        if without_samples:
            for channel in channels:
                shed = ReceivedFrame(frame, now, 0, 0, repeated)
                self._labeller.shed(channel, [*self._backlog.take_all(channel), shed])
        elif at_once and self._can_answer_at_once(channels, len(payload)):
            received = ReceivedFrame(frame, now, 0, 0, repeated)
            for channel in channels:
                self._labeller.label(channel, received, self._labeller.clock())
        elif channels:
            backlog = self._backlog
            size = _OVERHEAD if isinstance(frame, RejectedFrame) else len(payload) + _OVERHEAD
            backlog.add(ReceivedFrame(frame, now, size, len(channels), repeated), channels)
            while backlog.size > backlog.limit:
                self._labeller.shed(*backlog.take_from_longest(list(self.channels.values())))

    def totals(self) -> Message:
        """Return the part of a report that belongs to no channel, and reset its counts.

        It has the stray messages, the size of the backlog, and the sequence positions of the streams that had a frame.
        """
        updated = [stream for stream in self._streams.values() if stream.updated]
        totals = {
            "stray_messages": self.stray_messages,
            "stray_cause": self._stray_cause,
            "backlog": self._backlog.size,
            "positions": {stream.name: stream.sequence.positions() for stream in updated},
        }
        self.stray_messages, self._stray_cause = 0, None
        for stream in updated:
            stream.updated = False
        return totals

    def resume(self, positions: dict[str, list[tuple[str | None, int]]]) -> None:
        """Restore the sequence positions that an earlier shot loop last reported, so frames since count as missed."""
        for name, sources in positions.items():
            stream = self._add_stream(shots_topic(name), name)
            for source, seq in sources:
                stream.sequence.observe(source, seq)

    def _can_answer_at_once(self, channels: tuple[ChannelState, ...], size: int) -> bool:
        is_brief = size < self._backlog.limit and (len(channels) == 1 or size * len(channels) < _LINE_AT_ONCE)
        return is_brief and not any(channel.queue or channel.worker_request for channel in channels)

    def _route(
        self, topic: bytes, stream: IncomingStream | None, frame: ShotFrame | RejectedFrame
    ) -> tuple[IncomingStream, tuple[ChannelState, ...]] | None:
        """Find or create the frame's stream and channels.

        A channel that cannot be created has no queue, so its rejection is published here.
        """
        name = stream_of(topic)
        if name is None:
            self._count_stray(f"the topic {topic[:80]!r} is not shots/<stream>/")
            return None
        names, channels = frame.channels or (name,), []
        for each in names:
            if each in self.channels or (isinstance(frame, ShotFrame) and len(self.channels) < self._limits.channels):
                channels.append(self.channel(each))
                continue
            full = (
                f"channel {each}: the daemon has its limit of {self._limits.channels} channels; raise limits.channels"
            )
            error = str(frame) if isinstance(frame, RejectedFrame) else full
            self._publish(labels_topic(each), encode_rejection(frame, error))
            self._count_stray(f"stream {name}: {error}")
        if stream is None and not channels:
            return None
        stream = stream or self._add_stream(topic, name)
        if len(channels) == len(names):
            stream.names, stream.channels = frame.channels, tuple(channels)
        return stream, tuple(channels)

    def _add_stream(self, topic: bytes, name: str) -> IncomingStream:
        if len(self._streams) >= STREAMS_PER_CHANNEL * self._limits.channels:
            self._streams.pop(next(iter(self._streams))).forgotten = True
        stream = self._streams[topic] = IncomingStream(name, self._limits)
        return stream

    def _count_stray(self, cause: str) -> None:
        self.stray_messages += 1
        self._stray_cause = cause


def rejection(frame: ShotFrame | RejectedFrame, cause: str) -> RejectedFrame:
    """A frame's rejection, without the traceback that would keep its message in memory."""
    rejected = RejectedFrame(cause)
    for key in ("seq", "source", "run", "sent_ns", "channels"):
        setattr(rejected, key, getattr(frame, key))
    return rejected
