"""Read messages from the shot socket into their streams' queues, and take them out again."""

import errno

import numpy as np
import zmq

from readoutd.daemon.loop.budget import NO_SLEEP
from readoutd.daemon.loop.compiled.calls import call_int, call_word, empty_message, now, prefetch_bytes
from readoutd.daemon.loop.compiled.parsing import matches_template
from readoutd.daemon.loop.compiled.records import (
    BUCKETS,
    MOST_SECONDS,
    LoopRecord,
    StreamRecord,
    bucket_of,
    frame_at,
    stream_at,
)
from readoutd.model.kernel.parts import internal
from readoutd.model.native import Address, array_at

_AT_ONCE = 256  # messages
_LONGEST_TOPIC = 128
_FETCHED = 2048  # bytes
_NO_WAIT, _INTERRUPTED = int(zmq.NOBLOCK), errno.EINTR
_bucket_of = internal(bucket_of)


@internal
def _stream_of_topic(loop: LoopRecord) -> Address:
    """The stream whose topic was just read, if Python has described it."""
    size = call_word(loop.zmq_msg_size, (loop.topic,))
    if size > _LONGEST_TOPIC:
        return 0
    topic = array_at(call_word(loop.zmq_msg_data, (loop.topic,)), np.uint8, size)
    address: Address = array_at(loop.buckets, np.intp, BUCKETS)[_bucket_of(topic)]
    while address:
        stream = stream_at(address)
        own, same = array_at(stream.topic, np.uint8, stream.topic_size), 0
        while same < min(size, len(own)) and own[same] == topic[same]:
            same += 1
        if same == size == len(own):
            break
        address = stream.next_in_bucket
    return address


@internal
def join_turns(loop: LoopRecord, address: Address) -> None:
    """Let a stream take its turn after those that wait for one."""
    stream, last = stream_at(address), stream_at(loop.last_turn)
    stream.next_turn = 0
    if loop.first_turn:
        last.next_turn = address
    else:
        loop.first_turn = address
    loop.last_turn = address


@internal
def read_messages(loop: LoopRecord, wait: bool) -> int:
    """Queue what the socket has, up to an unusual message. Returns the ``errno`` that ended that, or 0."""
    for _ in range(_AT_ONCE):
        if not loop.free or loop.unusual or loop.spilling:
            break
        asleep = now(loop) if wait else np.inf
        if call_int(loop.zmq_msg_recv, (loop.topic, loop.shot_socket, 0 if wait else _NO_WAIT)) < 0:
            return call_int(loop.zmq_errno, ())
        address, part, wait = loop.free, loop.topic, False
        frame = frame_at(address)
        frame.parts = 1
        while call_int(loop.zmq_msg_more, (part,)):
            part = frame.message if frame.parts == 1 else loop.spare
            while call_int(loop.zmq_msg_recv, (part, loop.shot_socket, 0)) < 0:
                error = call_int(loop.zmq_errno, ())
                if error != _INTERRUPTED:
                    return error
            frame.parts += 1
        if frame.parts > 2:
            empty_message(loop, loop.spare)
        loop.free, frame.next, frame.read_at = frame.next, 0, now(loop)
        frame.start = call_word(loop.zmq_msg_data, (frame.message,))
        frame.size = call_word(loop.zmq_msg_size, (frame.message,))
        frame.alone, frame.matched, loop.unusual = frame.read_at - asleep > NO_SLEEP, 0, address

        stream_address = _stream_of_topic(loop)
        if frame.parts != 2 or not stream_address:
            break
        stream = stream_at(stream_address)
        message = array_at(frame.start, np.uint8, frame.size)
        prefetch_bytes(frame.start, min(frame.size, _FETCHED))  # it is in the cache of ZeroMQ's core
        template = array_at(stream.template, np.uint8, stream.template_size)
        if frame.size > stream.most_bytes:
            break
        if matches_template(message, template, stream.shot_bytes, stream.phase_bytes, frame):
            frame.matched = stream.template_number
        if not (frame.matched and stream.granted) or frame.shots > stream.most_shots:
            break
        is_behind_another, loop.unusual = loop.first_turn != 0, 0
        if stream.first:
            last = frame_at(stream.last)
            last.next = address
        else:
            stream.first = address
            join_turns(loop, stream_address)
        stream.last, frame.seconds = address, frame.shots * stream.shot_cost
        loop.waiting_bytes += frame.size
        loop.waiting_seconds += frame.seconds
        loop.spilling = is_behind_another and (loop.waiting_bytes > loop.room or loop.waiting_seconds > MOST_SECONDS)
    return 0


@internal
def take_frame(loop: LoopRecord, stream: StreamRecord) -> Address:
    """Remove a stream's oldest frame from its queue."""
    address = stream.first
    frame = frame_at(address)
    stream.first = frame.next
    loop.waiting_bytes -= frame.size
    loop.waiting_seconds = loop.waiting_seconds - frame.seconds if loop.waiting_bytes else 0.0
    return address


@internal
def free_frame(loop: LoopRecord, address: Address) -> None:
    frame = frame_at(address)
    empty_message(loop, frame.message)
    frame.next, loop.free = loop.free, address
