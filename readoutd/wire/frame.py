"""The shot frame: the second part of a message on ``shots/<stream>/``.

`decode_frame` runs once for every frame that the daemon serves, so it tests exact types in line and builds no array.
"""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from readoutd.errors import FrameError
from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.shots.shots import DTYPES, Shots
from readoutd.units import format_size
from readoutd.wire.limits import DEFAULT_LIMITS, MAX_TEXT, Limits
from readoutd.wire.names import NAME_RULE, is_name
from readoutd.wire.unpack import Buffer, unpack_carefully, unpack_quickly

VERSION = 1
REQUIRED_KEYS = ("v", "seq", "shape", "dtype", "data")
KEYS = frozenset(REQUIRED_KEYS) | {
    *("source", "run", "sent_ns"),
    *("prepared", "learn", "sample_period", "adc_range", "phase", "channels", "details"),
}

_DTYPES = {name: np.dtype(name).newbyteorder("<") for name in DTYPES}
_ITEM_SIZES = {name: dtype.itemsize for name, dtype in _DTYPES.items()}
_STATES = bytes((*range(MAX_STATES), UNKNOWN))
_TEXT = f"a str of at most {MAX_TEXT:,} characters"


@dataclass(slots=True, eq=False)
class ShotFrame:
    """A checked frame. It is not frozen only because that would double the cost of decoding a single shot.

    data: the samples, ``[shots, samples, quadratures]``, perhaps unaligned; in a large frame a view of the message.
    prepared: a byte per shot and channel.
    phase: little-endian float32 per shot and channel.
    channels: the qubits on a multiplexed line; None where the stream is the channel.
    details: the answer is to have ``p_start``, ``p_end`` and ``outlier``.
    """

    seq: int
    source: str | None
    run: str | None
    sent_ns: int | None
    shots: int
    samples: int
    quadratures: int
    dtype: str
    data: Buffer
    prepared: bytes | None = None
    learn: bool = True
    sample_period: float | None = None
    adc_range: tuple[float, float] | None = None
    phase: bytes | None = None
    channels: tuple[str, ...] | None = None
    details: bool = False

    @property
    def shot_bytes(self) -> int:
        return self.samples * self.quadratures * _ITEM_SIZES[self.dtype]

    def traces(self) -> np.ndarray:
        """The samples as a read-only array ``[shots, samples, quadratures]``, which is a view of `data`."""
        return np.frombuffer(self.data, _DTYPES[self.dtype]).reshape(self.shots, self.samples, self.quadratures)

    def prepared_of(self, column: int = 0) -> bytes | None:
        """The prepared states, a byte per shot, of the channel at this place in `channels`."""
        if self.prepared is None or self.channels is None:
            return self.prepared
        return self.prepared[column :: len(self.channels)]

    def phase_of(self, column: int = 0) -> np.ndarray | None:
        """The phases, contiguous float32 ``[shots]``, of the channel at this place in `channels`."""
        if self.phase is None:
            return None
        return np.frombuffer(self.phase, "<f4")[column :: len(self.channels) if self.channels else 1].copy()

    def as_shots(self) -> Shots:
        shape = (self.shots, len(self.channels)) if self.channels else (self.shots,)
        prepared = None if self.prepared is None else np.frombuffer(self.prepared, np.uint8).reshape(shape)
        phase = None if self.phase is None else np.frombuffer(self.phase, "<f4").reshape(shape)
        return Shots(self.traces(), prepared, self.sample_period, phase, self.adc_range, self.channels)


class RejectedFrame(FrameError):
    """The error for a frame that cannot be labelled.

    Its attributes are what the answer must echo: None where absent or unreadable.
    """

    seq: int | None = None
    source: str | None = None
    run: str | None = None
    sent_ns: int | None = None
    channels: tuple[str, ...] | None = None


def encode_frame(
    shots: Shots,
    seq: int,
    *,
    source: str | None = None,
    run: str | None = None,
    sent_ns: int | None = None,
    learn: bool = True,
    details: bool = False,
) -> bytes:
    """Encode shots as the msgpack map of a frame."""
    traces = np.ascontiguousarray(shots.traces, _DTYPES[shots.traces.dtype.name])
    fields = {
        "v": VERSION,
        "seq": seq,
        "source": source,
        "run": run,
        "sent_ns": sent_ns,
        "channels": shots.channels,
        "shape": traces.shape,
        "dtype": traces.dtype.name,
        "sample_period": shots.sample_period,
        "adc_range": shots.adc_range,
        "learn": None if learn else False,
        "details": True if details else None,
        "data": traces.reshape(-1).view(np.uint8).data,
        "prepared": None if shots.prepared is None else shots.prepared.tobytes(),
        "phase": None if shots.phase is None else shots.phase.astype("<f4", copy=False).tobytes(),
    }
    return msgpack.packb({key: value for key, value in fields.items() if value is not None})


def decode_frame(payload: Buffer, limits: Limits = DEFAULT_LIMITS) -> ShotFrame:
    """Decode and check a frame, given as bytes or a flat view of bytes. Raises `RejectedFrame` and nothing else."""
    fields, fault = unpack_quickly(payload), None
    if fields is None:
        fields, fault = unpack_carefully(payload, KEYS)
    try:
        if len(payload) > limits.frame:
            raise RejectedFrame(
                f"the frame has {len(payload):,} bytes, but the limit is {format_size(limits.frame)}; "
                "send fewer shots in a frame, or raise limits.frame"
            )
        if fault:
            raise RejectedFrame(fault)
        return _checked(fields, limits)
    except RejectedFrame as rejected:
        _keep_readable(rejected, fields, limits)
        raise


def _checked(fields: dict[str, Any], limits: Limits) -> ShotFrame:
    get = fields.get
    version, seq, shape, dtype, data = get("v"), get("seq"), get("shape"), get("dtype"), get("data")
    if type(version) is not int or version != VERSION:
        raise _wrong("v", version, f"{VERSION}, the wire format that this readoutd speaks")
    if type(seq) is not int or seq < 0:
        raise _wrong("seq", seq, "an int from 0")
    if type(shape) is not list or len(shape) != 3:
        raise _wrong_shape(shape)
    shots, samples, quadratures = shape
    if not (
        type(shots) is type(samples) is type(quadratures) is int and shots >= 0 and samples > 0 and 0 < quadratures < 3
    ):
        raise _wrong_shape(shape)
    if samples > limits.samples:
        raise RejectedFrame(
            f"the frame has {samples:,} samples per shot, but the limit is {limits.samples:,}; "
            "shorten the traces, or raise limits.samples"
        )
    if type(dtype) is not str or dtype not in _ITEM_SIZES:
        raise _wrong("dtype", dtype, f"one of {', '.join(DTYPES)}")
    if type(data) is not bytes and type(data) is not memoryview:
        raise _wrong("data", data, "a bin of the samples")
    if len(data) != (size := shots * samples * quadratures * _ITEM_SIZES[dtype]):
        raise RejectedFrame(f"data has {len(data):,} bytes, but shape {shape} of {dtype} needs {size:,}")

    source, run, sent_ns = get("source"), get("run"), get("sent_ns")
    if source is not None and (type(source) is not str or len(source) > MAX_TEXT):
        raise _wrong("source", source, _TEXT)
    if run is not None and (type(run) is not str or len(run) > MAX_TEXT):
        raise _wrong("run", run, _TEXT)
    if sent_ns is not None and type(sent_ns) is not int:
        raise _wrong("sent_ns", sent_ns, "an int")

    frame = ShotFrame(seq, source, run, sent_ns, shots, samples, quadratures, dtype, data)
    if len(fields) > len(REQUIRED_KEYS) + (source is not None) + (run is not None) + (sent_ns is not None):
        _add_optional_keys(frame, fields, limits)
    return frame


def _add_optional_keys(frame: ShotFrame, fields: dict[str, Any], limits: Limits) -> None:
    """Add the optional keys that say more about the shots."""
    get = fields.get
    count = frame.shots
    if (channels := get("channels")) is not None:
        frame.channels = _channels(channels, limits)
        count *= len(channels)
    if (prepared := get("prepared")) is not None:
        frame.prepared = _per_shot("prepared", prepared, count, "a byte")
        if invalid := frame.prepared.translate(None, _STATES):
            raise RejectedFrame(f"prepared holds {invalid[0]}, but a state is 0, 1 or 2, or {UNKNOWN} where unknown")
    if (phase := get("phase")) is not None:
        frame.phase = _per_shot("phase", phase, 4 * count, "a float32")
    if (learn := get("learn")) is not None:
        if type(learn) is not bool:
            raise _wrong("learn", learn, "true or false")
        frame.learn = learn
    if (details := get("details")) is not None:
        if type(details) is not bool:
            raise _wrong("details", details, "true or false")
        frame.details = details
    if (period := get("sample_period")) is not None:
        if (type(period) is not float and type(period) is not int) or not 0 < period < math.inf:
            raise _wrong("sample_period", period, "a positive time in seconds")
        frame.sample_period = float(period)
    if (codes := get("adc_range")) is not None:
        frame.adc_range = _adc_range(codes)


def _channels(names: Any, limits: Limits) -> tuple[str, ...]:
    if type(names) is not list or not names:
        raise _wrong("channels", names, "an array of the qubits' names")
    if len(names) > limits.channels:
        raise RejectedFrame(
            f"the frame has {len(names):,} channels, but the limit is {limits.channels:,}; raise limits.channels"
        )
    for name in names:
        if not is_name(name):
            raise RejectedFrame(f"channels holds {_shown(name)}, but {NAME_RULE}")
    if len(set(names)) < len(names):
        raise _wrong("channels", names, "an array that names each qubit once")
    return tuple(names)


def _per_shot(key: str, value: Any, size: int, item: str) -> bytes:
    if type(value) is not bytes and type(value) is not memoryview:
        raise _wrong(key, value, f"a bin with {item} for each shot and channel")
    if len(value) != size:
        raise RejectedFrame(f"{key} has {len(value):,} bytes, but {item} for each shot and channel makes {size:,}")
    return bytes(value)


def _adc_range(codes: Any) -> tuple[float, float]:
    if type(codes) is list and len(codes) == 2 and type(codes[0]) in (int, float) and type(codes[1]) in (int, float):
        low, high = float(codes[0]), float(codes[1])
        if -math.inf < low < high < math.inf:
            return low, high
    raise _wrong("adc_range", codes, "an array of the lowest and then the highest code")


def _keep_readable(rejected: RejectedFrame, fields: dict[str, Any], limits: Limits) -> None:
    seq, source, run, sent_ns = (fields.get(key) for key in ("seq", "source", "run", "sent_ns"))
    rejected.seq = seq if type(seq) is int and seq >= 0 else None
    rejected.source = source if type(source) is str and len(source) <= MAX_TEXT else None
    rejected.run = run if type(run) is str and len(run) <= MAX_TEXT else None
    rejected.sent_ns = sent_ns if type(sent_ns) is int else None
    try:
        rejected.channels = _channels(fields.get("channels"), limits)
    except RejectedFrame:
        rejected.channels = None


def _wrong(key: str, value: object, expected: str) -> RejectedFrame:
    return RejectedFrame(f"{key} is {_shown(value)}, but must be {expected}")


def _wrong_shape(shape: object) -> RejectedFrame:
    return _wrong("shape", shape, "[shots, samples, 2] or [shots, samples, 1], in ints and with at least one sample")


def _shown(value: object) -> str:
    """A sender's value in a few printable characters, however long or deep it is."""
    if value is None:
        return "missing"
    if isinstance(value, bytes | memoryview):
        return f"a bin of {len(value):,} bytes"
    return reprlib.repr(value)[:80]
