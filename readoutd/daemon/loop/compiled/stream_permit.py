"""A stream's permit: what the compiled loop may do with its frames, and for how long."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from readoutd.daemon.loop.compiled.channel_permit import ChannelPermit
from readoutd.daemon.loop.compiled.libzmq import Libzmq
from readoutd.daemon.loop.compiled.parsing import LONGEST_HOLE
from readoutd.daemon.loop.compiled.records import (
    MOST_SECONDS,
    MOST_SHOTS,
    OUTBOX_HEADING,
    SAMPLED_FRAMES,
    SampledFrame,
    StreamRecord,
)
from readoutd.daemon.loop.compiled.templates import frame_template
from readoutd.daemon.loop.receiver import IncomingStream
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.routine import routine_of
from readoutd.model.native import address_of
from readoutd.shots.shots import DTYPES
from readoutd.wire.frame import ShotFrame, decode_frame
from readoutd.wire.limits import NO_LIMITS
from readoutd.wire.unpack import Buffer

_NOTHING = bytes(3)  # the template that only an empty message fits
_NO_FRAME = ShotFrame(0, None, None, None, 0, 1, 1, DTYPES[0], b"")
_next_template_number = count(1).__next__
_ANSWER_HOLES = 6
_LAST_SEQ = 2**62


class StreamPermit:
    """A stream's `StreamRecord`, with all the memory that it points to.

    example: the frame that further ones must be like, without its shots.
    answered: the frames that were collected since the permit was last granted.
    """

    def __init__(self, topic: bytes, libzmq: Libzmq, reporter: Reporter) -> None:
        self.topic, self._libzmq, self._reporter = topic, libzmq, reporter
        self._samples = (SampledFrame * SAMPLED_FRAMES)()
        self._messages = libzmq.new_messages(self._samples)
        self._payload: Buffer | None = None
        self._template = _NOTHING
        self.channels: Sequence[ChannelPermit] = ()
        self.answered = 0
        self.record = StreamRecord(
            topic=address_of(topic),
            topic_size=len(topic),
            template=address_of(_NOTHING),
            template_size=len(_NOTHING),
            samples=ctypes.addressof(self._samples),
        )

    def follow(
        self, stream: IncomingStream, frame: ShotFrame, payload: Buffer | None, channels: Sequence[ChannelPermit]
    ) -> None:
        """Take a frame for the example. ``payload`` is its bytes, or None if they fit the present template."""
        self.stream, self.example, self._payload, self.channels = stream, frame, payload, channels

    def drop_example(self) -> None:
        """Free the frame that `follow` was given, since no permit is to be granted for it."""
        self.example, self._payload = _NO_FRAME, None

    def grant(self, most_bytes: int) -> bool:
        """Let the compiled loop answer frames like the example, if every channel has a routine. None may be waiting."""
        record, frame, parts = self.record, self.example, self.channels
        if frame.data:
            self.example = frame = replace(frame, data=b"", phase=frame.phase and b"")
        payload, self._payload = self._payload, None
        expected = self.stream.sequence.expected(frame.source)
        next_seq = _LAST_SEQ if expected is None else expected
        routines = [routine for part in parts if (routine := routine_of(part.channel, frame))]
        is_possible = next_seq < _LAST_SEQ and len(routines) == len(parts)
        if payload is not None:
            self._use_template((is_possible and frame_template(payload)) or _NOTHING)
        if not is_possible or self._template is _NOTHING:
            return False
        record.call_cost = sum(each.model.served.call_cost for each in routines)
        record.shot_cost = sum(each.model.served.shot_cost for each in routines)
        record.most_shots = int(min(MOST_SHOTS, MOST_SECONDS / max(record.shot_cost, 1e-12), most_bytes / len(parts)))
        described = all(part.describe_answers(each, frame) for part, each in zip(parts, routines, strict=True))
        if not described or frame.shots > record.most_shots:
            return False

        for part, routine in zip(parts, routines, strict=True):
            part.lend(routine, frame)
        self._addresses = (ctypes.c_void_p * len(parts))(*(ctypes.addressof(part.record) for part in parts))
        record.channels, record.channel_count = ctypes.addressof(self._addresses), len(parts)
        beside_template = OUTBOX_HEADING + _ANSWER_HOLES * LONGEST_HOLE + 8
        record.answer_bytes = sum(part.record.template_size + beside_template for part in parts)
        strict = [part.channel for part in parts if part.channel.on_overrun != "late"]
        record.budget = min((channel.budget for channel in strict), default=math.inf)
        record.shot_budget = min((channel.shot_budget for channel in strict), default=0.0)
        record.until, record.next_seq, record.most_bytes = min(each.until for each in routines), next_seq, most_bytes
        record.granted, self.answered = True, 0
        self.ask_for_samples()
        return True

    def collect(self) -> int:
        """Count the frames that were answered since the last call, and return how many answers they had."""
        record = self.record
        if not (frames := record.frames):
            return 0
        self.stream.sequence.advance_to(record.next_seq)
        self.stream.updated = True
        for part in self.channels:
            part.collect(frames, record.shots, record.last_read, self.example.run)
        for sample in self._samples[: record.sample_count]:
            self._add_preview(decode_frame(self._libzmq.take_content(sample.message), NO_LIMITS), sample.place)
        record.frames = record.shots = record.sample_count = 0
        self.answered += frames
        self.ask_for_samples()
        return frames * len(self.channels)

    def revoke(self) -> None:
        """Give the channels' state back to Python. `collect` comes first."""
        self.record.granted = False
        for part in self.channels:
            part.take_back(self.example)

    def ask_for_samples(self) -> None:
        """Have the compiled loop keep as many frames as the live page wants now."""
        self.record.sample_shots = max(part.channel.preview_quota for part in self.channels)

    def _use_template(self, template: bytes) -> None:
        record, frame, self._template = self.record, self.example, template
        record.template, record.template_size = address_of(template), len(template)
        record.template_number = _next_template_number()
        record.code, record.shot_values = DTYPES.index(frame.dtype), frame.samples * frame.quadratures
        record.shot_bytes = frame.shot_bytes
        record.phase_bytes = 0 if frame.phase is None else np.float32().itemsize * len(self.channels)

    def _add_preview(self, frame: ShotFrame, place: int) -> None:
        for part in self.channels:
            if part.channel.preview_quota and part.routine:
                labels = part.labels[place : place + frame.shots].tobytes()
                self._reporter.add_preview(part.channel, frame, part.routine.model.id, labels)
