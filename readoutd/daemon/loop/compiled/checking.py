"""Gather a turn's shots into blocks, screen those that are complete, and keep the latest for Python."""

import ctypes

import numpy as np

from readoutd.daemon.loop.check_allowance import CheckAllowance, covers
from readoutd.daemon.loop.compiled.calls import call_int, call_word, channel_of_stream
from readoutd.daemon.loop.compiled.records import (
    BLOCK_BYTES,
    KEPT_BLOCKS,
    ChannelRecord,
    LoopRecord,
    StreamRecord,
    block_at,
    frame_at,
)
from readoutd.daemon.loop.recent_shots import SMALL_FRAME, is_surplus
from readoutd.model.check.screening import SCREEN_SIGNATURE, Screen, block_count, block_start, needs_no_look, screen_at
from readoutd.model.kernel.parts import internal
from readoutd.model.native import array_at, compiled_caller, copy_bytes, record_reader

_SCREEN_BYTES = ctypes.sizeof(Screen)
_allowance_at, _call_screen = record_reader(CheckAllowance), compiled_caller(SCREEN_SIGNATURE)
_covers, _is_surplus, _needs_no_look = internal(covers), internal(is_surplus), internal(needs_no_look)
_block_count, _block_start = internal(block_count), internal(block_start)


@internal
def _gather(stream: StreamRecord, channel: ChannelRecord, column: int, frames: int) -> None:
    """Put the oldest frames' shots after the gathered ones, not yet counting them. A large frame stays where it is."""
    address, shots = stream.first, channel.gathered
    channel.block = channel.gathered_data
    for _ in range(frames):
        frame = frame_at(address)
        if frame.shots >= SMALL_FRAME:
            channel.block = frame.start + frame.data
        else:
            target = channel.gathered_data + shots * stream.shot_bytes
            copy_bytes(target, frame.start + frame.data, frame.shots * stream.shot_bytes)
        for shot in range(frame.shots if stream.phase_bytes else 0):
            phase = frame.start + frame.phase + shot * stream.phase_bytes + 4 * column
            copy_bytes(channel.phases + 4 * (shots + shot), phase, 4)
        address, shots = frame.next, shots + frame.shots
    channel.data = channel.block + channel.gathered * stream.shot_bytes
    channel.block_shots = shots if shots - channel.gathered >= channel.room else 0


@internal
def _block_fits(loop: LoopRecord, stream: StreamRecord, channel: ChannelRecord, gathered: bool) -> bool:
    """Screen a channel's complete block, and return whether the last verdict stands."""
    shots = channel.block_shots
    count = _block_count(shots)
    for part in range(count):
        start = _block_start(shots, count, part)
        length = _block_start(shots, count, part + 1) - start
        data = array_at(channel.block + start * stream.shot_bytes, np.uint8, length * stream.shot_bytes)
        phase = array_at(channel.phases + 4 * start, np.float32, length if stream.phase_bytes else 0)
        _call_screen(loop.screen, (channel.screen, data, stream.code, length, phase, gathered, channel.hurry))
        if not _needs_no_look(screen_at(channel.screen)):
            return False
    return True


@internal
def check_frames(loop: LoopRecord, stream: StreamRecord, frames: int, time: float) -> bool:
    """Check a stream's oldest frames on all its channels. If any needs Python, it is as if none had been checked."""
    allowance, is_large = _allowance_at(loop.allowance), frame_at(stream.first).shots >= SMALL_FRAME
    empty_at = allowance.empty_at
    for column in range(stream.channel_count):
        channel = channel_of_stream(stream, column)
        if (is_large or not channel.room) and (channel.gathered or not channel.may_check):
            return False
        if not (is_large or channel.gathered_data):
            if call_int(loop.zmq_msg_init_size, (channel.gathering, channel.capacity)):
                return False
            channel.gathered_data = call_word(loop.zmq_msg_data, (channel.gathering,))
        _gather(stream, channel, column, frames)
        if channel.block_shots and not channel.may_check:
            return False
    for column in range(stream.channel_count):
        channel = channel_of_stream(stream, column)
        channel.hurry = is_large and not _covers(allowance, channel.block_shots, stream.shot_values, time)
        if not (channel.block_shots and channel.screen):
            continue
        copy_bytes(channel.saved, channel.screen, _SCREEN_BYTES)
        if not _block_fits(loop, stream, channel, not is_large):
            allowance.empty_at = empty_at
            for earlier in range(column + 1):
                channel = channel_of_stream(stream, earlier)
                if channel.block_shots and channel.screen:
                    copy_bytes(channel.screen, channel.saved, _SCREEN_BYTES)
            return False
    return True


@internal
def keep_shots(loop: LoopRecord, stream: StreamRecord, channel: ChannelRecord, shots: int) -> None:
    """Count shots that passed `check_frames` as gathered, or keep the block that they completed, as Python would."""
    if not channel.block_shots:
        channel.gathered += shots
        channel.room -= shots
        return
    shots, size = channel.block_shots, channel.block_shots * stream.shot_bytes
    channel.gathered, channel.room, channel.checked = 0, channel.enough, True
    newest = block_at(channel.kept + channel.kept_end % KEPT_BLOCKS * BLOCK_BYTES)
    phases = 4 * shots if stream.phase_bytes else 0
    newest.shots, newest.gathered = shots, channel.block == channel.gathered_data
    is_kept = newest.gathered
    if not (is_kept or channel.hurry):
        is_kept = call_int(loop.zmq_msg_init_size, (newest.message, size + phases)) == 0
    if is_kept:
        if newest.gathered:
            call_int(loop.zmq_msg_init, (newest.message,))
            call_int(loop.zmq_msg_move, (newest.message, channel.gathering))
            channel.gathered_data = 0
        start = call_word(loop.zmq_msg_data, (newest.message,))
        copy_bytes(start, channel.block, 0 if newest.gathered else size)
        copy_bytes(start + size, channel.phases, phases)
        channel.kept_end += 1
        channel.kept_shots += shots
    channel.forgot |= not is_kept
    for count in range(channel.kept_end - channel.kept_first, 0, -1):
        oldest = block_at(channel.kept + channel.kept_first % KEPT_BLOCKS * BLOCK_BYTES)
        later, total = channel.kept_shots - oldest.shots, channel.kept_shots * stream.shot_bytes
        if is_kept and not _is_surplus(count, later, total, channel.hurry):
            break
        call_int(loop.zmq_msg_close, (oldest.message,))
        channel.kept_first, channel.kept_shots, channel.forgot = channel.kept_first + 1, later, True
