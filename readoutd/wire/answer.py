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
_LABEL, _PROBABILITY = np.dtype(np.uint8), np.dtype("<f4")
_REQUIRED_TYPES: dict[str, type] = {"labels": bytes, "status": str, "p1": bytes}
_OPTIONAL_TYPES: dict[str, type] = {"seq": int, "model": str, "late": bool, "error": str}
_OPTIONAL_TYPES |= {"source": str, "run": str, "sent_ns": int, "suspect": str}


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


_BLANK = dict(vars(Answer("", None, OK, np.empty(0), np.empty(0))))
"""Every field of an answer, with the defaults."""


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
    get: Any = fields.get
    seq, status, model, late, error = get("seq"), get("status"), get("model"), get("late"), get("error")
    source, run, sent_ns, suspect = get("source"), get("run"), get("sent_ns"), get("suspect")
    labels, p1 = get("labels"), get("p1")
    if not (  # the usual answer, tested in line
        type(labels) is type(p1) is bytes
        and type(status) is type(model) is type(source) is str
        and type(seq) is type(sent_ns) is int
        and type(late) is bool
        and error is suspect is None
        and (run is None or type(run) is str)
        and len(p1) == 4 * len(labels)
    ):
        _check_fields(channel, fields)
    values = _BLANK.copy()
    values["channel"], values["seq"], values["status"] = channel, seq, status
    values["labels"] = np.frombuffer(labels, _LABEL).copy()
    values["p1"] = np.frombuffer(p1, _PROBABILITY).copy()
    values["model"], values["late"], values["error"] = model, late is True, error
    values["source"], values["run"], values["sent_ns"], values["suspect"] = source, run, sent_ns, suspect
    if get("p2") is not None:
        values["p2"] = _per_shot(channel, fields, "p2")
    try:
        if (correction := get("correction")) is not None:
            values["correction"] = as_correction(correction)
        if get("p_start") is not None:
            values.update(_details(channel, fields)._asdict())
    except (ConfigError, DataError) as fault:
        raise FrameError(f"channel {channel}: in the answer, {fault}") from None
    return answer_with(values)


def answer_with(values: dict[str, Any]) -> Answer:
    """The answer that takes this dictionary of all its fields for its own.

    A frozen dataclass's constructor makes a call for each field, which costs more than decoding them.
    """
    answer = object.__new__(Answer)
    object.__setattr__(answer, "__dict__", values)
    return answer


def _check_fields(channel: str, fields: dict[Any, Any]) -> None:
    """Raise `FrameError` unless the keys that any answer may have hold their types, and ``p1`` fits the labels."""
    for key, kind in _REQUIRED_TYPES.items():
        _require_type(channel, fields, key, kind)
    for key, kind in _OPTIONAL_TYPES.items():
        if fields.get(key) is not None:
            _require_type(channel, fields, key, kind)
    _per_shot(channel, fields, "p1")


def _require_type(channel: str, fields: dict[Any, Any], key: str, kind: type) -> None:
    if (found := type(fields.get(key))) is not kind:
        raise FrameError(f"channel {channel}: the answer's {key} is {found.__name__}, not {kind.__name__}")


def _per_shot(channel: str, fields: dict[Any, Any], key: str, dtype: np.dtype = _PROBABILITY, *each: int) -> np.ndarray:
    _require_type(channel, fields, key, bytes)
    shots, packed = len(fields["labels"]), fields[key]
    if len(packed) != dtype.itemsize * shots * math.prod(each):
        raise FrameError(f"channel {channel}: the answer has {shots} labels but {len(packed)} bytes of {key}")
    values = np.frombuffer(packed, dtype).copy()
    return values.reshape(shots, *each) if each else values


def _details(channel: str, fields: dict[Any, Any]) -> ShotDetails:
    states = 2 if fields.get("p2") is None else 3
    return ShotDetails(
        _per_shot(channel, fields, "p_start", _PROBABILITY, states),
        None if fields.get("p_end") is None else _per_shot(channel, fields, "p_end", _PROBABILITY, states),
        _per_shot(channel, fields, "outlier", _LABEL) != 0,
        as_uncertainty(fields.get("uncertainty"), states),
    )
