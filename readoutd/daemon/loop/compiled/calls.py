"""The compiled loop's calls of libzmq and of the clock, and other small steps that its parts share."""

import time

import numpy as np
from numba import types

from readoutd.daemon.loop.compiled.records import ChannelRecord, LoopRecord, StreamRecord, channel_at
from readoutd.model.kernel.lanes import pointer_to, prefetch
from readoutd.model.kernel.parts import internal
from readoutd.model.native import Address, array_at, c_caller

call_int, call_word = c_caller(types.int32), c_caller(types.intp)
_CACHE_LINE = 64
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", -1)


@internal
def now(loop: LoopRecord) -> float:
    """`time.monotonic`."""
    call_int(loop.clock_gettime, (_MONOTONIC, loop.timespec))
    seconds, nanoseconds = array_at(loop.timespec, np.int64, 2)
    return float((seconds * 10**9 + nanoseconds) / 1e9)


@internal
def empty_message(loop: LoopRecord, message: Address) -> None:
    """Free a message's content, and leave it ready for another."""
    call_int(loop.zmq_msg_close, (message,))
    call_int(loop.zmq_msg_init, (message,))


@internal
def channel_of_stream(stream: StreamRecord, column: int) -> ChannelRecord:
    return channel_at(array_at(stream.channels, np.intp, stream.channel_count)[column])


@internal
def prefetch_bytes(start: Address, size: int) -> None:
    """Ask for memory in the order in which it lies, which is the fastest way to get it into this core's cache."""
    memory = pointer_to(array_at(start, np.uint8, size), np.uint8)
    for at in range(0, size, _CACHE_LINE):
        prefetch(memory, at)
