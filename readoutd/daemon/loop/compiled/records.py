"""The records that Python and the compiled loop share, and the limits on what that loop takes on."""

import ctypes

from readoutd.model.check.screening import UNDONE_SHOTS
from readoutd.model.native import Address, record, record_reader
from readoutd.wire.limits import MIB

MOST_SHOTS, MOST_BYTES, MOST_SECONDS = UNDONE_SHOTS, 2 * MIB, 5e-3
"""Of one frame. Beside a larger one the interpreter's time does not show. The seconds also bound all that waits."""
MOST_WAITING, MOST_TOGETHER = 2048, 32
"""Frames that have been read and not answered, and small frames in one turn."""
COUNTED_FRAMES, COUNTED_SHOTS = 2048, 32_768
"""Room for a channel's latencies and labels. Python collects them when it is nearly full."""
KEPT_BLOCKS, SAMPLED_FRAMES = 16, 8
BUCKETS = 1024
OUTBOX_BYTES, OUTBOX_HEADING, ANSWER_BYTES_PER_SHOT = 2 * MIB, 24, 9
"""An answer in the outbox follows three words: the address of its topic, the length of that, and its own."""
MESSAGE_BYTES = 64
"""Of a ``zmq_msg_t``."""


@record
class LoopRecord(ctypes.Structure):
    """The compiled loop's functions, sockets and queue.

    buckets: `BUCKETS` chains of `StreamRecord`, by `bucket_of` their topic.
    free: the chain of unused `WaitingFrame`.
    first_turn, last_turn: the chain of the streams that have a frame waiting.
    waiting_bytes, waiting_seconds: of those frames. Beyond ``room`` or `MOST_SECONDS` the loop is ``spilling``: it
        hands them all to Python, whose backlog decides what is shed.
    unusual: a `WaitingFrame` without a permit, whose topic is in ``topic``. Nothing is read until it is handed over,
        which comes after all that was read before it.
    handed: the message that was last handed over, and the fields after it describe that.
    held_back: the bytes in ``outbox`` of answers that Python must publish, because one of them is to be sampled.
    """

    timespec: Address
    clock_gettime: Address
    zmq_errno: Address
    zmq_send: Address
    zmq_msg_init: Address
    zmq_msg_init_size: Address
    zmq_msg_close: Address
    zmq_msg_move: Address
    zmq_msg_recv: Address
    zmq_msg_data: Address
    zmq_msg_size: Address
    zmq_msg_more: Address
    classify: Address
    screen: Address
    shot_socket: Address
    label_socket: Address
    allowance: Address
    p1: Address
    p2: Address
    buckets: Address
    free: Address
    first_turn: Address
    last_turn: Address
    waiting_bytes: int
    waiting_seconds: float
    room: int
    spilling: bool
    read_due: float
    unusual: Address
    topic: Address
    spare: Address
    handed: Address
    handed_topic: Address
    handed_topic_size: int
    handed_data: Address
    handed_size: int
    handed_parts: int
    handed_read_at: float
    handed_matched: int
    handed_at_once: bool
    until_sample: int
    outbox: Address
    held_back: int
    error: int


@record
class WaitingFrame(ctypes.Structure):
    """A message that has been read, and what was parsed of it. ``data`` and ``phase`` are places in the message.

    seconds: what labelling it should take.
    matched: the number of its stream's template, if it fitted that when it was read; else 0.
    alone: whether the loop slept until it came.
    """

    message: Address
    next: Address
    start: Address
    size: int
    parts: int
    read_at: float
    seconds: float
    matched: int
    alone: bool
    seq: int
    sent_ns: int
    shots: int
    data: int
    phase: int


@record
class StreamRecord(ctypes.Structure):
    """A stream's permit, its waiting frames, and what was answered under it.

    template_number: no two templates have the same.
    shot_values, shot_bytes, phase_bytes: of one shot; the last for all channels.
    until: the time at which the permit ends.
    budget, shot_budget, call_cost, shot_cost: a frame that they say would be late is Python's.
    answer_bytes: what a frame's answers take in the outbox, beside their shots.
    handed: the frames handed over from its queue since the last that was answered.
    frames, shots, last_read: of the frames answered since Python last collected the counts.
    samples: `SampledFrame` for the live page, which wants ``sample_shots`` more.
    """

    next_in_bucket: Address
    topic: Address
    topic_size: int
    template: Address
    template_size: int
    template_number: int
    code: int
    shot_values: int
    shot_bytes: int
    phase_bytes: int
    granted: bool
    next_seq: int
    until: float
    most_shots: int
    most_bytes: int
    budget: float
    shot_budget: float
    call_cost: float
    shot_cost: float
    channels: Address
    channel_count: int
    answer_bytes: int
    first: Address
    last: Address
    next_turn: Address
    handed: int
    frames: int
    shots: int
    last_read: float
    samples: Address
    sample_count: int
    sample_shots: int


@record
class ChannelRecord(ctypes.Structure):
    """A channel's part of a permit.

    screen: its model's `Screen`, if it has one; ``saved`` is room for a copy.
    may_check: whether the loop may complete a block, which takes ``room`` more shots, and ``enough`` in all.
    gathered: the shots of small frames in ``gathered_data``, the content of the message ``gathering``, which has
        ``capacity`` bytes. ``phases`` has theirs, or those of a large frame.
    data, block, block_shots, hurry: where this turn's shots are, and the block that they complete, if any.
    kept: a ring of `KeptBlock`. ``checked`` says that there was a block, and ``forgot`` that one is no longer there.
    """

    topic: Address
    topic_size: int
    template: Address
    template_size: int
    memory: Address
    memory_size: int
    depth: int
    weights: Address
    weights_size: int
    three_states: bool
    budget: float
    shot_budget: float
    labels: Address
    latencies: Address
    late: int
    clips: bool
    lowest: float
    highest: float
    clipped: int
    screen: Address
    saved: Address
    may_check: bool
    room: int
    enough: int
    gathered: int
    gathering: Address
    capacity: int
    gathered_data: Address
    phases: Address
    data: Address
    block: Address
    block_shots: int
    hurry: bool
    kept: Address
    kept_first: int
    kept_end: int
    kept_shots: int
    checked: bool
    forgot: bool


@record
class KeptBlock(ctypes.Structure):
    """A block that has been checked: a message with its samples, and then any phases."""

    message: Address
    shots: int
    gathered: bool


@record
class SampledFrame(ctypes.Structure):
    """A frame that has been answered, and the place of its first label among those that were counted."""

    message: Address
    place: int


loop_at, frame_at, stream_at = record_reader(LoopRecord), record_reader(WaitingFrame), record_reader(StreamRecord)
channel_at, block_at, sample_at = record_reader(ChannelRecord), record_reader(KeptBlock), record_reader(SampledFrame)
BLOCK_BYTES, SAMPLE_BYTES = ctypes.sizeof(KeptBlock), ctypes.sizeof(SampledFrame)


def bucket_of(topic: bytes) -> int:
    """The chain in which a topic's stream is."""
    bucket = 0
    for byte in topic:
        bucket = (31 * bucket + byte) % BUCKETS
    return bucket
