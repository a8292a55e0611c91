"""A fast decoder for a stream's small frames, which matches each against the bytes of an earlier one.

From one frame to the next, a publisher changes only ``seq``, ``sent_ns`` and the per-shot arrays. Where every other
byte equals that of a frame that passed `decode_frame`, one call of `struct` does the work of unpacking and checking.
"""

import struct
from operator import itemgetter

from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.wire.frame import ShotFrame, decode_frame
from readoutd.wire.limits import Limits
from readoutd.wire.unpack import SMALL, Buffer, value_places

_CHANGING = ("seq", "sent_ns", "data", "prepared", "phase")
_INTS = {0xCC: "B", 0xCD: "H", 0xCE: "I", 0xCF: "Q", 0xD0: "b", 0xD1: "h", 0xD2: "i", 0xD3: "q"}
_BIN_HEADERS = {0xC4: 2, 0xC5: 3, 0xC6: 5}
_STATES = bytes((*range(MAX_STATES), UNKNOWN))
_LEARN_EVERY = 8  # making a pattern costs as much as decoding several frames
_MAX_PATTERNS = 8
_FIXED_BYTES = 4096


class _Pattern:
    """A frame's bytes as a template, in which fixed stretches alternate with changing values.

    A value that fits in its msgpack type byte counts as fixed.
    """

    __slots__ = ("constants", "fixed", "pick", "unpack")

    def __init__(self, payload: bytes, frame: ShotFrame) -> None:
        places: dict[str | None, int] = {}
        codes, end = [], 0
        for key, start, stop in value_places(payload):
            kind = payload[start]
            if key not in _CHANGING:
                continue
            places.pop(key, None)  # of two equal keys, the last counts
            if kind in _INTS or kind in _BIN_HEADERS:
                start += _BIN_HEADERS.get(kind, 1)
                codes += [f"{start - end}s", _INTS.get(kind, f"{stop - start}s")]
                places[key], end = len(codes) - 1, stop
        self.unpack = struct.Struct(">" + "".join([*codes, f"{len(payload) - end}s"])).unpack
        self.fixed = self.unpack(payload)[::2]
        # What is fixed is picked from the example, which is appended to the values.
        self.pick = itemgetter(*(places.get(key, index - len(_CHANGING)) for index, key in enumerate(_CHANGING)))
        example = tuple(None if key in places else getattr(frame, key) for key in _CHANGING)
        self.constants = (
            *(example, frame.source, frame.run, frame.shots, frame.samples, frame.quadratures, frame.dtype),
            *(frame.learn, frame.sample_period, frame.adc_range, frame.channels, frame.details),
        )


class FrameDecoder:
    """A decoder for the frames of one stream."""

    __slots__ = ("_limits", "_misses", "_patterns")

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._patterns: dict[int, _Pattern] = {}
        self._misses = 0

    def decode(self, payload: Buffer) -> ShotFrame:
        """Decode a frame, with the same result or error as `decode_frame`."""
        pattern = self._patterns.get(len(payload))
        if pattern is not None and (values := pattern.unpack(payload))[::2] == pattern.fixed:
            example, source, run, shots, samples, width, dtype, learn, period, codes, names, details = pattern.constants
            seq, sent_ns, data, prepared, phase = pattern.pick(values + example)
            if seq >= 0 and (prepared is None or not prepared.translate(None, _STATES)):
                return ShotFrame(
                    seq, source, run, sent_ns, shots, samples, width, dtype, data,
                    prepared, learn, period, codes, phase, names, details,
                )  # fmt: skip
        frame = decode_frame(payload, self._limits)
        self._misses += 1
        if self._misses % _LEARN_EVERY == 0 and len(payload) <= min(SMALL, len(frame.data) + _FIXED_BYTES):
            if len(self._patterns) >= _MAX_PATTERNS:
                del self._patterns[next(iter(self._patterns))]
            self._patterns[len(payload)] = _Pattern(bytes(payload), frame)
        return frame
