"""Make the templates of `parsing` from a frame that `decode_frame` has passed, and from `encode_answer`.

So the rules of the wire stay with those two. The compiled loop knows only which values may change.
"""

import msgpack

from readoutd.correction import Correction
from readoutd.daemon.loop.compiled import parsing
from readoutd.wire.answer import OK, encode_answer
from readoutd.wire.frame import KEYS, ShotFrame
from readoutd.wire.unpack import Buffer, value_places

_FRAME_HOLES = {"seq": parsing.SEQ, "sent_ns": parsing.SENT_NS, "data": parsing.DATA, "phase": parsing.PHASE}
_ANSWER_HOLES = _FRAME_HOLES | {"labels": parsing.LABELS, "p1": parsing.P1, "p2": parsing.P2, "late": parsing.LATE}
_NUMBERS = frozenset((*range(0x80), *range(0xCA, 0xD4), *range(0xE0, 0x100)))
_NIL = 0xC0
_LONGEST = 16_384  # fixed bytes

_Hole = tuple[int, int, int]  # its kind, and where its value starts and stops


def frame_template(payload: Buffer) -> bytes | None:
    """The template of frames like this one. None if it has a key twice, or too much beside its shots."""
    places = value_places(payload)
    names = [key for key, _, _ in places if key in KEYS]
    holes: list[_Hole] = []
    for key, start, stop in places:
        if key == "shape":
            unpacker = msgpack.Unpacker()
            unpacker.feed(payload[start:stop])
            unpacker.read_array_header()
            first = start + unpacker.tell()
            unpacker.skip()
            holes.append((parsing.SHOTS, first, start + unpacker.tell()))
        elif key in _FRAME_HOLES and payload[start] != _NIL:
            holes.append((_FRAME_HOLES[key], start, stop))
        elif key not in KEYS and payload[start] in _NUMBERS:
            holes.append((parsing.NUMBER, start, stop))
    return _template(payload, holes) if len(set(names)) == len(names) else None


def answer_template(
    frame: ShotFrame, model: str, states: int, suspect: str | None, correction: Correction | None
) -> bytes | None:
    """The template of the answers ``ok`` to frames like this one. None if it is too long."""
    p2 = b"" if states > 2 else None
    answer = encode_answer(frame, OK, model, b"", b"", p2, False, None, suspect, correction)
    holes = [(_ANSWER_HOLES[key], start, stop) for key, start, stop in value_places(answer) if key in _ANSWER_HOLES]
    return _template(answer, holes)


def _template(packed: Buffer, holes: list[_Hole]) -> bytes | None:
    if len(packed) - sum(stop - start for _, start, stop in holes) > _LONGEST:
        return None
    steps, end = bytearray(), 0
    for kind, start, stop in [*holes, (parsing.END, len(packed), len(packed))]:
        steps += bytes([kind]) + (start - end).to_bytes(2, "big") + packed[end:start]
        end = stop
    return bytes(steps)
