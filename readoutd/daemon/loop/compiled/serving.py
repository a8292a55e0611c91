"""The compiled loop's one entry point: read and answer frames until there is something for Python to do."""

import errno
from collections.abc import Callable
from functools import cache

from numba import types

from readoutd.daemon.loop import budget, check_allowance, recent_shots
from readoutd.daemon.loop.compiled import answering, calls, checking, clipping, parsing, reading, records
from readoutd.daemon.loop.compiled.answering import answer_turn
from readoutd.daemon.loop.compiled.calls import call_int, call_word, now
from readoutd.daemon.loop.compiled.reading import free_frame, join_turns, read_messages, take_frame
from readoutd.daemon.loop.compiled.records import (
    COUNTED_FRAMES,
    COUNTED_SHOTS,
    MOST_SHOTS,
    MOST_TOGETHER,
    LoopRecord,
    frame_at,
    loop_at,
    stream_at,
)
from readoutd.model import native
from readoutd.model.check import screening
from readoutd.model.kernel.parts import compiled, internal
from readoutd.model.native import Address

HANDED_OVER, NO_MESSAGE, OUT_OF_TIME, HELD_BACK, COUNTS_FULL, FAILED = range(6)
"""Why the loop has returned. With ``COUNTS_FULL``, the stream is the one whose turn it is."""

_READ_EVERY = 20e-6  # while frames wait. Asking an empty socket costs a system call
_AT_ONCE_IN_A_ROW = 2  # frames that Python answers at their turn, so that it can grant the permit again
_EMPTY, _INTERRUPTED = errno.EAGAIN, errno.EINTR


@internal
def _hand_over(loop: LoopRecord, address: Address, topic: Address, topic_size: int, at_once: bool) -> None:
    frame = frame_at(address)
    call_int(loop.zmq_msg_move, (loop.handed, frame.message))
    loop.handed_data, loop.handed_size = call_word(loop.zmq_msg_data, (loop.handed,)), frame.size
    loop.handed_topic, loop.handed_topic_size, loop.handed_parts = topic, topic_size, frame.parts
    loop.handed_read_at, loop.handed_matched, loop.handed_at_once = frame.read_at, frame.matched, at_once
    free_frame(loop, address)


def _serve(address: Address, wait: bool, may_read: bool, until: float) -> int:
    """Serve the `LoopRecord` at an address until the time ``until`` at most. With ``wait``, sleep when idle."""
    loop = loop_at(address)
    while True:
        loop.spilling &= loop.first_turn != 0
        error = _EMPTY
        if may_read and (not loop.first_turn or now(loop) >= loop.read_due):
            error = read_messages(loop, wait and not loop.first_turn)
            loop.read_due = now(loop) + _READ_EVERY
            if error and error != _EMPTY and error != _INTERRUPTED:
                loop.error = error
                return FAILED
        if not loop.first_turn:
            if not loop.unusual:
                return NO_MESSAGE if error == _EMPTY else OUT_OF_TIME
            unusual, loop.unusual = loop.unusual, 0
            topic, size = call_word(loop.zmq_msg_data, (loop.topic,)), call_word(loop.zmq_msg_size, (loop.topic,))
            _hand_over(loop, unusual, topic, size, frame_at(unusual).alone)
            return HANDED_OVER

        turn = loop.first_turn
        stream = stream_at(turn)
        if stream.frames > COUNTED_FRAMES - MOST_TOGETHER or stream.shots > COUNTED_SHOTS - MOST_SHOTS:
            return COUNTS_FULL
        is_answered = stream.granted and not loop.spilling and answer_turn(loop, stream) > 0
        stream.handed = 0 if is_answered else stream.handed + 1
        at_once = not (is_answered or loop.spilling) and stream.handed <= _AT_ONCE_IN_A_ROW
        if not is_answered:
            _hand_over(loop, take_frame(loop, stream), stream.topic, stream.topic_size, at_once)
        if at_once and stream.first:  # its turn goes on, for a frame that was read now would find no permit
            loop.read_due = until
        else:
            loop.first_turn, loop.read_due = stream.next_turn, min(loop.read_due, now(loop) + _READ_EVERY)
            if stream.first:
                join_turns(loop, turn)
        if not is_answered:
            return HANDED_OVER
        if loop.error or loop.held_back:
            return FAILED if loop.error else HELD_BACK
        if now(loop) >= until:
            return OUT_OF_TIME


@cache
def warm_serving() -> Callable[[Address, bool, bool, float], int]:
    """Compile `_serve`, or load it from numba's cache. It runs without the GIL."""
    own = (answering, calls, checking, clipping, parsing, reading, records)
    shared = (budget, check_allowance, recent_shots, screening, native)
    signature = types.intp(types.intp, types.boolean, types.boolean, types.float64)
    return compiled(_serve, signature, *own, *shared, nogil=True)
