"""The answer to a frame: the second part of a message on ``labels/<channel>/``."""

import math
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from readoutd.correction import Correction, as_correction
from readoutd.display.text import describe_labels, short_repr
from readoutd.errors import ConfigError, DataError, FrameError
from readoutd.results.classification import ShotDetails
from readoutd.uncertainty import CalibrationUncertainty, as_uncertainty, uncertainty_as_json
from readoutd.wire.frame import VERSION, RejectedFrame, ShotFrame
from readoutd.wire.names import channel_of
from readoutd.wire.unpack import Buffer

OK = "ok"
FALLBACK = "fallback"
SHED = "shed"
NO_MODEL = "no-model"
REJECTED = "rejected"
STATUSES = (OK, FALLBACK, SHED, NO_MODEL, REJECTED)

_pack = msgpack.Packer().pack  # `packb` would allocate a new packer and its buffer for every answer


@dataclass(frozen=True, eq=False)
class Answer:
    """The daemon's labels for one frame on one channel, from `LabelSubscriber.receive`.

    Attributes:
        channel: The qubit.
        seq: The frame's number, as `ShotPublisher.send` returned it; None if it was unreadable.
        status: ``ok``, ``fallback``, ``shed``, ``no-model`` or ``rejected``.
        labels: uint8 ``[shots]``, as in a `Classification`; empty when rejected.
        p1: float32 ``[shots]``: the probability that the shot was prepared in |1⟩.
        p2: The same for |2⟩, from a three-state model.
        model: The id of the one model that labelled the whole frame.
        late: Whether the answer missed the latency budget.
        error: The cause, when rejected.
        source: The publisher that sent the frame.
        run: The frame's run, if it named one.
        sent_ns: When the frame was sent, in nanoseconds on its sender's clock.
        missed: The answers that should have come just before this one and did not.
        suspect: None while the shots look as the model expects. Otherwise a sentence with the cause and the fix: the
            labels may then be wrong, although the status is ``ok``.
        correction: The drift that was undone, if any. `Model.classify` takes it, and gives these labels again.
        p_start: For a frame that asked for ``details``, as in a `Classification`; otherwise None.
        p_end: Likewise.
        outlier: Likewise.
        uncertainty: Likewise.

    Examples:
        >>> with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber(channels="q0") as answers:
        ...     seq = digitizer.send("q0", fresh.traces[:256])
        ...     answer = answers.receive(timeout=10.0)
        >>> answer
        <Answer to frame 0 on q0: ok...
          256 shots, ... as 0, ... as 1, ... as t1, by model ...>
    """

    channel: str
    seq: int | None
    status: str
    labels: np.ndarray
    p1: np.ndarray
    p2: np.ndarray | None = None
    model: str | None = None
    late: bool = False
    error: str | None = None
    source: str | None = None
    run: str | None = None
    sent_ns: int | None = None
    missed: int = 0
    suspect: str | None = None
    correction: Correction | None = None
    p_start: np.ndarray | None = None
    p_end: np.ndarray | None = None
    outlier: np.ndarray | None = None
    uncertainty: CalibrationUncertainty | None = None

    def __repr__(self) -> str:
        headline = f"Answer to frame {self.seq} on {self.channel}: {self.status}{', late' if self.late else ''}"
        model = f", by model {self.model}" if self.model else ""
        lines = [self.error or describe_labels(self.labels) + model]
        warnings = [f"{self.missed:,} missed before this one"] if self.missed else []
        return short_repr(headline, lines, [*warnings, *([f"suspect: {self.suspect}"] if self.suspect else [])])


def encode_answer(
    frame: ShotFrame | RejectedFrame,
    status: str,
    model: str | None,
    labels: Buffer,
    p1: Buffer,
    p2: Buffer | None = None,
    late: bool = False,
    error: str | None = None,
    suspect: str | None = None,
    correction: Correction | None = None,
    details: ShotDetails | None = None,
) -> bytes:
    """Pack an answer. ``labels`` holds a uint8 per shot; ``p1`` and ``p2`` hold a little-endian float32."""
    fields: dict[str, Any] = {
        "v": VERSION,
        "seq": frame.seq,
        "status": status,
        "model": model,
        "labels": labels,
        "p1": p1,
        "late": late,
    }
    if p2 is not None:
        fields["p2"] = p2
    if frame.source is not None:
        fields["source"] = frame.source
    if frame.run is not None:
        fields["run"] = frame.run
    if frame.sent_ns is not None:
        fields["sent_ns"] = frame.sent_ns
    if error is not None:
        fields["error"] = error
    if suspect is not None:
        fields["suspect"] = suspect
    if correction is not None:
        fields["correction"] = correction.as_json()
    if details is not None:
        fields["p_start"] = details.p_start.astype("<f4", copy=False).tobytes()
        if details.p_end is not None:
            fields["p_end"] = details.p_end.astype("<f4", copy=False).tobytes()
        fields["outlier"] = details.outlier.tobytes()
        fields["uncertainty"] = uncertainty_as_json(details.uncertainty)
    return _pack(fields)


def encode_rejection(frame: ShotFrame | RejectedFrame, error: str, late: bool = False) -> bytes:
    return encode_answer(frame, REJECTED, None, b"", b"", None, late, error)


def split_answer(message: list[bytes]) -> tuple[str, bytes]:
    """The channel and the payload in a message's parts. Raises `FrameError` if it is no answer."""
    topic, *rest = message
    if (channel := channel_of(topic)) is None or len(rest) != 1:
        raise FrameError(f"a message on {topic[:80]!r} is no answer; check the address of the labels")
    return channel, rest[0]


def decode_answer(channel: str, payload: Buffer) -> Answer:
    """Unpack an answer. Raises `FrameError` for a message that no daemon of this version sends."""
    try:
        fields = msgpack.unpackb(payload, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        fields = None
    if type(fields) is not dict:
        raise FrameError(f"channel {channel}: the answer is not a msgpack map; check the address of the labels")
    if fields.get("v") not in (VERSION, None):
        raise FrameError(f"channel {channel}: the answer is not in wire format {VERSION}; update this client")

    def value(key: str, kind: type, *, required: bool = False) -> Any:
        found = fields.get(key)
        if type(found) is not kind and (required or found is not None):
            raise FrameError(f"channel {channel}: the answer's {key} is {type(found).__name__}, not {kind.__name__}")
        return found

    def per_shot(key: str, dtype: str = "<f4", *each: int) -> np.ndarray:
        packed = value(key, bytes, required=True)
        if len(packed) != np.dtype(dtype).itemsize * len(labels) * math.prod(each):
            raise FrameError(f"channel {channel}: the answer has {len(labels)} labels but {len(packed)} bytes of {key}")
        values = np.frombuffer(packed, dtype).copy()
        return values.reshape(len(labels), *each) if each else values

    labels = np.frombuffer(value("labels", bytes, required=True), np.uint8).copy()
    states, details = 2 if fields.get("p2") is None else 3, {}
    try:
        correction = None if fields.get("correction") is None else as_correction(fields["correction"])
        if fields.get("p_start") is not None:
            details = ShotDetails(
                per_shot("p_start", "<f4", states),
                None if fields.get("p_end") is None else per_shot("p_end", "<f4", states),
                per_shot("outlier", "u1") != 0,
                as_uncertainty(fields.get("uncertainty"), states),
            )._asdict()
    except (ConfigError, DataError) as error:
        raise FrameError(f"channel {channel}: in the answer, {error}") from None
    return Answer(
        channel,
        value("seq", int),
        value("status", str, required=True),
        labels,
        per_shot("p1"),
        None if states == 2 else per_shot("p2"),
        value("model", str),
        bool(value("late", bool)),
        value("error", str),
        value("source", str),
        value("run", str),
        value("sent_ns", int),
        suspect=value("suspect", str),
        correction=correction,
        **details,
    )
