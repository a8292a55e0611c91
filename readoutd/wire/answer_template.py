"""Decode answers that differ from an earlier one only in their numbers and arrays, without unpacking them.

`decode_answer` is the reference. It has checked the earlier answer, and takes every one that differs in more.
"""

import struct
from collections.abc import Mapping

import msgpack
import numpy as np

from readoutd.wire.answer import Answer, answer_with, decode_answer, split_answer

_LARGEST = 65_536  # bytes; in a larger answer the arrays are what costs
_MAX_TEMPLATES = 4096
_LEARN_EVERY = 16
"""Answers without a template for each one that is made, since that costs as much as decoding a few."""
_UNSIGNED = {0xCC: "B", 0xCD: "H", 0xCE: "I", 0xCF: "Q"}
"""The `struct` code of the number behind each of msgpack's markers."""


class AnswerTemplate:
    """An answer's bytes, with holes for ``seq``, ``sent_ns`` and the arrays' contents.

    ends: where each key's value ends in the payload.
    numbers: the `struct` codes of ``seq`` and ``sent_ns``, which come in that order.
    """

    def __init__(self, example: Answer, payload: bytes, ends: Mapping[object, int], numbers: Mapping[str, str]) -> None:
        arrays = {key: each for key in ("labels", "p1", "p2") if (each := getattr(example, key)) is not None}
        self._values = vars(example) | dict.fromkeys(arrays)
        self._arrays = [(key, each.dtype, len(each), ends[key] - each.nbytes) for key, each in arrays.items()]
        sizes = {key: each.nbytes for key, each in arrays.items()}
        sizes |= {key: struct.calcsize(f">{code}") for key, code in numbers.items()}
        around, within, position = ">", ">", 0
        for key in sorted(sizes, key=ends.__getitem__):
            before, hole = ends[key] - sizes[key] - position, f"{sizes[key]}x"
            around += f"{before}s{hole}"
            within += f"{before}x{numbers.get(key, hole)}"
            position = ends[key]
        self._read_constants = struct.Struct(f"{around}{len(payload) - position}s").unpack
        self._read_numbers = struct.Struct(within).unpack_from
        self._constants = self._read_constants(payload)

    def match(self, payload: bytes) -> Answer | None:
        """The answer in a payload of the example's length; None if it differs outside the holes."""
        if self._read_constants(payload) != self._constants:
            return None
        values = self._values.copy()
        values["seq"], values["sent_ns"] = self._read_numbers(payload)
        for key, dtype, count, start in self._arrays:
            values[key] = np.frombuffer(payload, dtype, count, start).copy()
        return answer_with(values)


class AnswerDecoder:
    """Decodes one reader's messages, with a template for each topic and length that keeps coming."""

    def __init__(self) -> None:
        self._templates: dict[tuple[bytes, int], AnswerTemplate] = {}
        self._unmatched = 0

    def decode(self, message: list[bytes]) -> Answer:
        """The answer in a message's parts. Raises `FrameError` if there is none."""
        key = message[0], len(payload := message[-1])
        if len(message) == 2 and (template := self._templates.get(key)) and (answer := template.match(payload)):
            return answer
        answer = decode_answer(*split_answer(message))
        self._unmatched += 1
        if self._unmatched % _LEARN_EVERY == 0 and (template := template_of(answer, payload)):
            if len(self._templates) >= _MAX_TEMPLATES:
                self._templates.clear()
            self._templates[key] = template
        return answer


def template_of(answer: Answer, payload: bytes) -> AnswerTemplate | None:
    """A template from a payload and the answer in it; None for one that is large, has details, or lacks a number."""
    if len(payload) > _LARGEST or answer.p_start is not None or answer.seq is None or answer.sent_ns is None:
        return None
    unpacker = msgpack.Unpacker(strict_map_key=False)
    unpacker.feed(payload)
    markers, ends = {}, {}
    for _ in range(unpacker.read_map_header()):
        key = unpacker.unpack()
        markers[key] = payload[unpacker.tell()]
        unpacker.skip()
        ends[key] = unpacker.tell()
    if not (markers["seq"] in _UNSIGNED and markers["sent_ns"] in _UNSIGNED and ends["seq"] < ends["sent_ns"]):
        return None
    return AnswerTemplate(answer, payload, ends, {key: _UNSIGNED[markers[key]] for key in ("seq", "sent_ns")})
