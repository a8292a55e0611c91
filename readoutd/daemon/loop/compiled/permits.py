"""When streams get permits, and when they lose them."""

import ctypes
from collections import Counter
from collections.abc import Callable

from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.compiled.channel_permit import ChannelPermit
from readoutd.daemon.loop.compiled.libzmq import Libzmq
from readoutd.daemon.loop.compiled.records import BUCKETS, MOST_SHOTS, StreamRecord, bucket_of
from readoutd.daemon.loop.compiled.stream_permit import StreamPermit
from readoutd.daemon.loop.receiver import IncomingStream
from readoutd.daemon.loop.recent_shots import SMALL_FRAME
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.routine import is_plain
from readoutd.wire.frame import RejectedFrame, ShotFrame
from readoutd.wire.unpack import Buffer

_WORTH_WHILE = 3  # frames under one permit, which repay granting and revoking it
_FORGIVEN, _LONGEST_PAUSE = 3, 64  # permits in a row that were not; and frames until the next is tried


class Permits:
    """The streams' permits. A channel is under one at most, and Python revokes that before it touches the channel.

    buckets: the table in which the compiled loop finds them.
    matched: the payload of the last message if it fitted a template, and the number of that.
    """

    def __init__(self, libzmq: Libzmq, reporter: Reporter, most_bytes: int, is_tapped: Callable[[bytes], bool]) -> None:
        self._libzmq, self._reporter, self._most_bytes, self._is_tapped = libzmq, reporter, most_bytes, is_tapped
        self.buckets = (ctypes.c_int64 * BUCKETS)()
        self.matched: tuple[Buffer | None, int] = None, 0
        self._permits: dict[bytes, StreamPermit] = {}
        self._pending: dict[bytes, StreamPermit] = {}
        self._parts: dict[ChannelState, ChannelPermit] = {}
        self._holders: dict[ChannelState, StreamPermit] = {}
        self._wasted: Counter[bytes] = Counter()
        self._pauses: Counter[bytes] = Counter()
        self._answers = 0

    @property
    def await_backlog(self) -> bool:
        """Whether a stream of small frames will get a permit once its frames in the backlog are answered."""
        return any(permit.example.shots < SMALL_FRAME for permit in self._pending.values())

    def before_frame(
        self,
        topic: bytes,
        stream: IncomingStream,
        frame: ShotFrame | RejectedFrame,
        payload: Buffer,
        channels: tuple[ChannelState, ...],
    ) -> None:
        """Revoke the permits that a frame for Python touches, and note its stream for a new one."""
        own = self._permits.get(topic)
        if own and own.record.granted:
            self._withdraw(own)
            self._judge(topic, own.answered >= _WORTH_WHILE)
        for channel in channels:
            if holder := self._holders.pop(channel, None):
                self._withdraw(holder)
        if not (type(frame) is ShotFrame and 0 < frame.shots <= MOST_SHOTS and 0 < len(payload) <= self._most_bytes):
            return
        if not is_plain(frame) or len(channels) != len(frame.channels or "1"):
            return
        if self._pauses[topic]:
            self._pauses[topic] -= 1
            return
        own = own or self._add(topic)
        self._withdraw(own)
        for channel in channels:
            if channel not in self._parts:
                self._parts[channel] = ChannelPermit(channel, self._libzmq)
            self._holders[channel] = own
        fits = payload is self.matched[0] and own.record.template_number == self.matched[1]
        own.follow(stream, frame, None if fits else payload, [self._parts[c] for c in channels])
        self._pending[topic] = own

    def before_command(self, channel: ChannelState) -> None:
        """Revoke a channel's permit. It is granted again if the channel still has a routine afterwards."""
        if (holder := self._holders.get(channel)) and holder.record.granted:
            self._withdraw(holder)
            self._pending[holder.topic] = holder

    def before_tap(self, topic: bytes) -> None:
        """Revoke a stream's permit, since its frames and answers are to be copied."""
        if permit := self._permits.get(topic):
            self._withdraw(permit)

    def grant_pending(self, *, only_latest: bool = False) -> None:
        """Grant the permits of the noted streams whose frames have all been answered."""
        if not self._pending:
            return
        for topic in [next(reversed(self._pending))] if only_latest else list(self._pending):
            permit = self._pending[topic]
            if not any(part.channel.unanswered for part in permit.channels):
                del self._pending[topic]
                if self._is_tapped(topic) or not permit.grant(self._most_bytes):
                    self._judge(topic, False)

    def collect(self, topic: bytes) -> None:
        """Bring one stream's counts up to date."""
        self._answers += self._permits[topic].collect()

    def collect_all(self) -> int:
        """Bring all counts up to date, and return the compiled loop's answers since the last call."""
        answers, self._answers = self._answers + sum(permit.collect() for permit in self._permits.values()), 0
        return answers

    def tidy(self) -> None:
        """Pass on the live page's new quotas, and forget the permits that are out of use."""
        for topic, permit in list(self._permits.items()):
            if permit.stream.forgotten:
                self._withdraw(permit)
            if permit.record.granted:
                permit.ask_for_samples()
            elif not (permit.record.first or topic in self._pending):
                self._remove(permit)

    def _add(self, topic: bytes) -> StreamPermit:
        permit = self._permits[topic] = StreamPermit(topic, self._libzmq, self._reporter)
        bucket = bucket_of(topic)
        permit.record.next_in_bucket, self.buckets[bucket] = self.buckets[bucket], ctypes.addressof(permit.record)
        return permit

    def _remove(self, permit: StreamPermit) -> None:
        topic, address, after = permit.topic, ctypes.addressof(permit.record), permit.record.next_in_bucket
        del self._permits[topic], self._wasted[topic], self._pauses[topic]
        if (earlier := self.buckets[bucket_of(topic)]) == address:
            self.buckets[bucket_of(topic)] = after
            return
        while (record := StreamRecord.from_address(earlier)).next_in_bucket != address:
            earlier = record.next_in_bucket
        record.next_in_bucket = after

    def _withdraw(self, permit: StreamPermit) -> None:
        if self._pending.get(permit.topic) is permit:
            del self._pending[permit.topic]
            permit.drop_example()
        if permit.record.granted:
            self._answers += permit.collect()
            permit.revoke()

    def _judge(self, topic: bytes, was_useful: bool) -> None:
        """Leave a stream to Python for ever more frames while its permits are refused or soon revoked."""
        self._wasted[topic] = wasted = 0 if was_useful else min(self._wasted[topic] + 1, _LONGEST_PAUSE)
        self._pauses[topic] = min(2 ** (wasted - _FORGIVEN), _LONGEST_PAUSE) if wasted > _FORGIVEN else 0
