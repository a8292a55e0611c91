"""Match a frame against a template, and write an answer from one. These are the only readers of a sender's bytes.

A template is a series of steps: a byte for the kind of a *hole*, two for a length, and that many fixed bytes, which
come before the hole. Its last hole is `END`. All reading and writing is by index, so numba can check the bounds.
"""

import numpy as np

from readoutd.daemon.loop.compiled.records import WaitingFrame
from readoutd.model.kernel.parts import internal
from readoutd.model.native import Address, copy_bytes

END, SEQ, SENT_NS, SHOTS, NUMBER, DATA, PHASE, LABELS, P1, P2, LATE = range(11)
"""The kinds of hole. ``NUMBER`` is an int or a float under a key that we do not know."""
LONGEST_HOLE = 9
"""Bytes, beside the content of a bin."""


@internal
def _read_number(message: np.ndarray, at: int, width: int) -> int:
    """A big-endian integer, or a negative one if the message ends first or the number does not fit in 63 bits."""
    if width > len(message) - at:
        return -1
    value = 0
    for place in range(at, at + width):
        value = value << 8 | message[place]
    return value


@internal
def _read_count(message: np.ndarray, at: int) -> tuple[int, int]:
    """A msgpack int from 0, in any of its forms, and where it ends. The value is negative for anything else."""
    kind = int(np.intp(message[at]))
    if kind < 0x80:
        return kind, at + 1
    if not 0xCC <= kind <= 0xD3:
        return -1, at
    width = 1 << (kind & 3)
    value = _read_number(message, at + 1, width)
    is_negative = kind >= 0xD0 and value >> 8 * width - 1 != 0
    return -1 if is_negative else value, at + 1 + width


@internal
def matches_template(
    message: np.ndarray, template: np.ndarray, shot_bytes: int, phase_bytes: int, frame: WaitingFrame
) -> bool:
    """Whether a message differs from a template's frame only in its holes, and has whole shots. Fills in ``frame``."""
    at = step = data_size = phase_size = 0
    while True:
        hole, length = template[step], np.intp(template[step + 1]) << 8 | template[step + 2]
        step += 3
        if length > len(message) - at:
            return False
        for place in range(length):
            if message[np.uintp(at + place)] != template[np.uintp(step + place)]:
                return False
        at, step = at + length, step + length
        if hole == END or at == len(message):
            break
        kind = np.intp(message[at])
        if hole >= DATA:
            width = 1 << (kind & 3)
            size = _read_number(message, at + 1, width) if 0xC4 <= kind <= 0xC6 else -1
            at += 1 + width
            if not 0 <= size <= len(message) - at:
                return False
            if hole == DATA:
                frame.data, data_size = at, size
            else:
                frame.phase, phase_size = at, size
            at += size
        elif hole == NUMBER and (kind >= 0xE0 or 0xCA <= kind <= 0xD3):
            at += 1 if kind >= 0xE0 else 1 + (1 << (kind & 3))  # which is also right for the two floats
        else:
            value, at = _read_count(message, at)
            if value < 0:
                return False
            if hole == SEQ:
                frame.seq = value
            elif hole == SENT_NS:
                frame.sent_ns = value
            elif hole == SHOTS:
                frame.shots = value
    if hole != END or at != len(message) or not 0 < frame.shots <= len(message):
        return False
    return bool(data_size == frame.shots * shot_bytes and phase_size == frame.shots * phase_bytes)


@internal
def _write_number(answer: np.ndarray, at: int, smallest_kind: int, value: int) -> int:
    """Write a msgpack type byte and a value, in the fewest of 1, 2, 4 or 8 bytes. Returns where they end."""
    larger = (value >= 2**8) + (value >= 2**16) + (value >= 2**32)
    width = 1 << larger
    answer[at] = smallest_kind + larger
    for place in range(width):
        answer[at + width - place] = value >> 8 * place & 0xFF
    return at + 1 + width


@internal
def write_answer(
    answer: np.ndarray, template: np.ndarray, frame: WaitingFrame, labels: Address, p1: Address, p2: Address, late: bool
) -> int:
    """Fill an answer's template, as msgpack itself would. Returns the length."""
    at = step = 0
    while True:
        hole, length = template[step], np.intp(template[step + 1]) << 8 | template[step + 2]
        if length:
            answer[at + length - 1] = template[step + 2 + length]  # for the bounds check
            copy_bytes(np.intp(answer.ctypes.data) + at, np.intp(template.ctypes.data) + step + 3, length)
        at, step = at + length, step + 3 + length
        if hole == END:
            return at
        if hole == LATE:
            answer[at], at = 0xC2 + late, at + 1
        elif hole >= LABELS:
            size = frame.shots if hole == LABELS else 4 * frame.shots
            at = _write_number(answer, at, np.intp(0xC4), size)
            answer[at + size - 1] = 0  # for the bounds check
            copy_bytes(np.intp(answer.ctypes.data) + at, labels if hole == LABELS else p1 if hole == P1 else p2, size)
            at += size
        else:
            value = frame.seq if hole == SEQ else frame.sent_ns
            answer[at] = value & 0x7F
            at = at + 1 if value < 0x80 else _write_number(answer, at, np.intp(0xCC), value)
