"""A channel's part of a permit: lend its state to the compiled loop, collect the counts, and take the state back."""

import ctypes
from dataclasses import replace

import numpy as np

from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.compiled.libzmq import Libzmq
from readoutd.daemon.loop.compiled.records import (
    COUNTED_FRAMES,
    COUNTED_SHOTS,
    KEPT_BLOCKS,
    MOST_BYTES,
    MOST_SHOTS,
    ChannelRecord,
    KeptBlock,
)
from readoutd.daemon.loop.compiled.templates import answer_template
from readoutd.daemon.loop.counters import clipping_bounds
from readoutd.daemon.loop.recent_shots import SMALL_FRAME, enough_for_block
from readoutd.daemon.loop.routine import Routine
from readoutd.model.check.screening import Screen
from readoutd.model.native import address_of
from readoutd.wire.frame import ShotFrame


class ChannelPermit:
    """A channel's `ChannelRecord`, with all the memory that it points to.

    Between `lend` and `take_back`, the channel's latest shots and its model's `Screen` belong to the compiled loop.

    labels: those given since the last `collect`.
    """

    def __init__(self, channel: ChannelState, libzmq: Libzmq) -> None:
        self.channel, self._libzmq = channel, libzmq
        self.labels, self._latencies = np.empty(COUNTED_SHOTS, np.uint8), np.empty(COUNTED_FRAMES)
        self._phases, self._saved = np.empty(MOST_SHOTS, np.float32), Screen()
        self._kept = (KeptBlock * (KEPT_BLOCKS + 1))()
        self._messages = libzmq.new_messages(self._kept)
        self._answers: tuple[object, ...] = ()
        self._template: bytes | None = None
        self.routine: Routine | None = None
        self.record = ChannelRecord(
            topic=address_of(channel.topic),
            topic_size=len(channel.topic),
            budget=channel.budget,
            shot_budget=channel.shot_budget,
            labels=address_of(self.labels),
            latencies=address_of(self._latencies),
            saved=ctypes.addressof(self._saved),
            phases=address_of(self._phases),
            gathering=self._kept[KEPT_BLOCKS].message,
            kept=ctypes.addressof(self._kept),
        )

    def describe_answers(self, routine: Routine, frame: ShotFrame) -> bool:
        """Make the template of a routine's answers to frames like this one. Returns False if there can be none."""
        served = routine.model.served
        answers = served.id, served.info.states, routine.suspect, routine.correction
        if (key := (*answers, frame.source, frame.run, frame.sent_ns is None)) != self._answers:
            self._answers, self._template = key, answer_template(frame, *answers)
            if self._template:
                self.record.template, self.record.template_size = address_of(self._template), len(self._template)
        return self._template is not None

    def lend(self, routine: Routine, frame: ShotFrame) -> None:
        """Let the compiled loop follow a routine on frames like this one. `describe_answers` has passed it."""
        record, kernel, blobs, size = self.record, routine.kernel, routine.model.monitor.blobs, frame.shot_bytes
        self.routine = routine
        record.memory, record.memory_size, record.depth = kernel.place
        record.weights, record.weights_size = kernel.weights_place
        record.three_states = kernel.states > 2
        record.screen = ctypes.addressof(blobs.screen) if blobs else 0
        adc_range = frame.adc_range or routine.model.served.info.adc_range
        record.clips = bool(adc_range)
        if adc_range:
            record.lowest, record.highest = clipping_bounds(frame.dtype, adc_range)

        record.enough = enough_for_block(size)
        most = record.enough + min(SMALL_FRAME, MOST_BYTES // size)
        record.capacity = most * (size + self._phases.itemsize)
        recent = self.channel.choice.recent
        record.room = recent.room_for(frame)
        data, phases = recent.take_gathered(frame.dtype)
        if data:
            record.gathered_data = self._libzmq.allocate(record.gathering, record.capacity)
            ctypes.memmove(record.gathered_data, data, len(data))
        self._phases[: len(phases)] = phases
        record.gathered = len(data) // size
        record.may_check = routine.only_screens and not recent.is_gathering

    def collect(self, frames: int, shots: int, last_read: float, run: str | None) -> None:
        """Add the frames that were answered since the last call to the channel's counters."""
        record, counters = self.record, self.channel.counters
        assert self.routine is not None
        counters.labels += self.labels.data[:shots]
        counters.latencies.frombytes(self._latencies.data[:frames].cast("B"))
        counters.last_arrival = last_read
        counters.late += record.late
        counters.clipped += record.clipped
        counters.suspect_shots += shots if self.routine.suspect else 0
        record.late = record.clipped = 0
        if record.forgot:  # Python's blocks are older still
            self.channel.choice.recent.forget()
        if run is not None:
            self.channel.choice.runs.observe(run, last_read)

    def take_back(self, frame: ShotFrame) -> None:
        """After `collect`, leave the channel as if Python had answered the frames, which were like this one."""
        record, recent, size = self.record, self.channel.choice.recent, frame.shot_bytes
        assert self.routine is not None
        for number in range(record.kept_first, record.kept_end):
            block = self._kept[number % KEPT_BLOCKS]
            content, end = self._libzmq.take_content(block.message), block.shots * size
            phase = None if frame.phase is None else np.frombuffer(content, np.float32, block.shots, end).copy()
            recent.add_checked(content[:end], frame.dtype, block.shots, phase, block.gathered)
        if record.checked:
            self.routine.model.note_screened()
        if record.gathered_data:
            shots, content = record.gathered, self._libzmq.take_content(record.gathering)
            phase = None if frame.phase is None else self._phases[:shots]
            recent.gather(replace(frame, shots=shots, data=bytes(content[: shots * size])), phase, None)
        record.kept_first = record.kept_end = record.kept_shots = record.gathered = record.gathered_data = 0
        record.checked = record.forgot = False
        self.routine = None
