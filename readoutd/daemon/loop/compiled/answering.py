"""A stream's turn: choose its oldest frames, label them together, and publish and count their answers."""

import errno

import numpy as np
import zmq

from readoutd.daemon.loop.budget import TURN_BYTES, is_over_budget
from readoutd.daemon.loop.compiled.calls import call_int, channel_of_stream, now, prefetch_bytes
from readoutd.daemon.loop.compiled.checking import check_frames, keep_shots
from readoutd.daemon.loop.compiled.clipping import count_at_ends
from readoutd.daemon.loop.compiled.parsing import write_answer
from readoutd.daemon.loop.compiled.reading import free_frame, take_frame
from readoutd.daemon.loop.compiled.records import (
    ANSWER_BYTES_PER_SHOT,
    COUNTED_FRAMES,
    MOST_TOGETHER,
    OUTBOX_BYTES,
    OUTBOX_HEADING,
    SAMPLE_BYTES,
    SAMPLED_FRAMES,
    ChannelRecord,
    LoopRecord,
    StreamRecord,
    frame_at,
    sample_at,
    stream_at,
)
from readoutd.daemon.loop.recent_shots import SMALL_FRAME
from readoutd.model.kernel.parts import internal
from readoutd.model.native import Address, array_at, call_kernel

_MORE, _INTERRUPTED = int(zmq.SNDMORE), errno.EINTR
_TURN_BYTES = 5 * TURN_BYTES  # which take no longer here than a turn does in Python
_FETCHED = 65_536  # bytes
_is_over_budget = internal(is_over_budget)


@internal
def _frames_for_turn(stream: StreamRecord, time: float) -> int:
    """How many of a stream's oldest frames are in order and in time. Only the last of them may complete a block."""
    room = SMALL_FRAME
    for column in range(stream.channel_count):
        room = min(room, channel_of_stream(stream, column).room)
    address, frames, shots, size = stream.first, 0, 0, 0
    while address and frames < MOST_TOGETHER and size < _TURN_BYTES and shots < room and time <= stream.until:
        frame = frame_at(address)
        shots += frame.shots
        latency = time - frame.read_at + stream.call_cost + shots * stream.shot_cost
        answers = (frames + 1) * stream.answer_bytes + shots * stream.channel_count * ANSWER_BYTES_PER_SHOT
        if frame.seq != stream.next_seq + frames or (frames and frame.shots >= SMALL_FRAME) or answers > OUTBOX_BYTES:
            break
        if _is_over_budget(latency, frame.shots, stream.budget, stream.shot_budget):
            break
        address, frames, size = frame.next, frames + 1, size + frame.size
    return frames


@internal
def _send(loop: LoopRecord, part: Address, size: int, flags: int) -> None:
    while not loop.error and call_int(loop.zmq_send, (loop.label_socket, part, size, flags)) < 0:
        error = call_int(loop.zmq_errno, ())
        loop.error = 0 if error == _INTERRUPTED else error


@internal
def _answer_channel(loop: LoopRecord, stream: StreamRecord, channel: ChannelRecord, frames: int, shots: int) -> None:
    """Label the shots that `check_frames` has put in place, and answer their frames."""
    labels, p1 = channel.labels + stream.shots, loop.p1
    p2 = loop.p2 if channel.three_states else p1
    arguments = (
        array_at(channel.memory, np.float32, channel.memory_size),
        channel.depth,
        array_at(channel.data, np.uint8, shots * stream.shot_bytes),
        stream.code,
        array_at(channel.phases + 4 * channel.gathered, np.float32, shots),
        array_at(labels, np.uint8, shots),
        array_at(p1, np.float32, shots),
        array_at(p2, np.float32, shots),
    )
    call_kernel(loop.classify, arguments)
    if stream.next_turn:  # the weights of many channels do not stay in the cache, so fetch the next during the sends
        after = channel_of_stream(stream_at(stream.next_turn), np.intp(0))
        prefetch_bytes(after.weights, min(after.weights_size, _FETCHED))

    template, address = array_at(channel.template, np.uint8, channel.template_size), stream.first
    for number in range(frames):
        frame, start = frame_at(address), loop.held_back + OUTBOX_HEADING
        latency = now(loop) - frame.read_at
        late = _is_over_budget(latency, frame.shots, channel.budget, channel.shot_budget)
        answer = array_at(loop.outbox + start, np.uint8, OUTBOX_BYTES - start)
        size = write_answer(answer, template, frame, labels, p1, p2, late)
        if loop.held_back or size > loop.until_sample:
            heading = array_at(loop.outbox + loop.held_back, np.intp, 3)
            heading[0], heading[1], heading[2] = channel.topic, channel.topic_size, size
            loop.held_back = start + size + -size % 8
        else:
            loop.until_sample -= size
            _send(loop, channel.topic, channel.topic_size, np.intp(_MORE))
            _send(loop, loop.outbox + start, size, np.intp(0))
        array_at(channel.latencies, np.float64, COUNTED_FRAMES)[stream.frames + number] = latency
        channel.late += late
        address, labels, p1, p2 = frame.next, labels + frame.shots, p1 + 4 * frame.shots, p2 + 4 * frame.shots


@internal
def answer_turn(loop: LoopRecord, stream: StreamRecord) -> int:
    """Answer a stream's oldest frames, and return how many. With none, the oldest is Python's."""
    time = now(loop)
    frames = _frames_for_turn(stream, time)
    while frames and not check_frames(loop, stream, frames, time):
        frames -= 1
    if not frames:
        return 0
    address, shots, clipped = stream.first, 0, -1
    for _ in range(frames):
        address, shots = frame_at(address).next, shots + frame_at(address).shots
    for column in range(stream.channel_count):
        _answer_channel(loop, stream, channel_of_stream(stream, column), frames, shots)

    for column in range(stream.channel_count):  # now that the answers are out
        channel = channel_of_stream(stream, column)
        if channel.clips:
            if clipped < 0:
                data = array_at(channel.data, np.uint8, shots * stream.shot_bytes)
                clipped = count_at_ends(data, stream.code, shots * stream.shot_values, channel.lowest, channel.highest)
            channel.clipped += clipped
        keep_shots(loop, stream, channel, shots)
    for _ in range(frames):
        address = take_frame(loop, stream)
        frame = frame_at(address)
        if stream.sample_shots > 0 and stream.sample_count < SAMPLED_FRAMES:
            sample = sample_at(stream.samples + stream.sample_count * SAMPLE_BYTES)
            call_int(loop.zmq_msg_move, (sample.message, frame.message))
            sample.place = stream.shots
            stream.sample_count += 1
            stream.sample_shots -= frame.shots
        stream.shots += frame.shots
        stream.last_read = frame.read_at
        free_frame(loop, address)
    stream.frames += frames
    stream.next_seq += frames
    return int(frames)
