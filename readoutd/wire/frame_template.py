"""Encode frames that differ only in their numbers and arrays, with the rest packed once.

The bytes are those of `encode_frame`, which is the reference.
"""

from collections.abc import Callable

import msgpack
import numpy as np

from readoutd.errors import DataError
from readoutd.shots.shots import Shots
from readoutd.wire.frame import VERSION
from readoutd.wire.names import shots_topic
from readoutd.wire.unpack import Buffer

_JOINED = 65_536
"""Bytes of samples up to which a frame is joined from its parts. More are converted straight into the frame."""
_ALIGNMENT = 64
_BIN_WIDTHS = {b"\xc4": 1, b"\xc5": 2, b"\xc6": 4}


class FrameTemplate:
    """The packed keys and settings of a stream's frames whose shots have the type, shape and settings of ``example``.

    pack: a packer's method, which must not be in use by two threads at once.
    is_complex: `fill` is given complex traces, of which ``example`` holds the real form.

    Attributes:
        topic: The first part of each message.
        per_shot: The shape of ``prepared`` and ``phase``.
        array_bytes: The size of a frame's arrays.
    """

    def __init__(
        self,
        stream: str,
        example: Shots,
        pack: Callable[[object], bytes],
        *,
        source: str | None,
        run: str | None,
        learn: bool,
        details: bool,
        is_complex: bool = False,
    ) -> None:
        traces = example.traces
        self.topic, self._pack = shots_topic(stream), pack
        self.per_shot = (len(traces), len(example.channels)) if example.channels else (len(traces),)
        self._dtype = np.dtype(f"<c{2 * traces.itemsize}") if is_complex else traces.dtype.newbyteorder("<")
        self._is_small = traces.nbytes <= _JOINED
        packer = msgpack.Packer()
        sender = _packed_items(packer, source=source, run=run)
        settings = _packed_items(
            packer,
            channels=example.channels,
            shape=traces.shape,
            dtype=traces.dtype.name,
            sample_period=example.sample_period,
            adc_range=example.adc_range,
            learn=None if learn else False,
            details=True if details else None,
        )
        arrays = {"data": traces, "prepared": example.prepared, "phase": example.phase}
        sizes = {key: each.nbytes for key, each in arrays.items() if each is not None}
        self.array_bytes = sum(sizes.values())
        self._before = {key: packer.pack(key) + _bin_header(size) for key, size in sizes.items()}
        header = packer.pack_map_header(3 + len(sender) + len(settings) + len(sizes))
        self._before_seq = b"".join((header, *_packed_items(packer, v=VERSION), packer.pack("seq")))
        self._before_time = b"".join((*sender, packer.pack("sent_ns")))
        self._before_data = b"".join((*settings, self._before["data"]))

    def fill(
        self, seq: int, sent_ns: int, traces: np.ndarray, prepared: np.ndarray | None, phase: np.ndarray | None
    ) -> Buffer:
        """Encode a frame, from checked arrays of the example's shapes. It shares no memory with them."""
        pack, rest = self._pack, b""
        if prepared is not None:
            rest = self._before["prepared"] + prepared.tobytes()
        if phase is not None:
            rest += self._before["phase"] + phase.astype("<f4", copy=False).tobytes()
        if self._is_small:
            data = np.ascontiguousarray(traces, self._dtype)
            return b"".join(
                (self._before_seq, pack(seq), self._before_time, pack(sent_ns), self._before_data, data, rest)  # type: ignore[arg-type]
            )
        head = b"".join((self._before_seq, pack(seq), self._before_time, pack(sent_ns), self._before_data))
        start = -len(head) % _ALIGNMENT  # NumPy is slower at writing unaligned samples
        first = start + len(head)
        last = first + traces.size * self._dtype.itemsize
        frame = np.empty(last + len(rest), np.uint8).data
        frame[start:first], frame[last:] = head, rest
        np.ndarray(traces.shape, self._dtype, frame, first)[...] = traces
        return frame[start:]


def _packed_items(packer: msgpack.Packer, **items: object) -> list[bytes]:
    """Each key with its value, leaving out those that are None."""
    return [packer.pack(key) + packer.pack(value) for key, value in items.items() if value is not None]


def _bin_header(size: int) -> bytes:
    for marker, width in _BIN_WIDTHS.items():
        if size < 256**width:
            return marker + size.to_bytes(width, "big")
    raise DataError(f"the frame has an array of {size:,} bytes, but msgpack holds under 4 GiB; send fewer shots in it")
