"""The jobs that the supervisor sends to the trainer, and the result that comes back."""

from dataclasses import astuple, dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.retrain.buffer import RecordLayout
from readoutd.model.file import ModelFile
from readoutd.wire.unpack import Buffer


def is_quick(model: ModelFile | None) -> bool:
    """Whether this is a quick model, which stands in for a full fit. Its file says so, and so outlasts a restart."""
    return model is not None and model.info.provenance.get("quick") is True


@dataclass(frozen=True)
class BaselineModel:
    """A model file that the candidate must beat, and the lead that it needs in standard errors.

    misfits: it was shown not to fit the shots, so the candidate need only be no worse.
    correction: the drift that it undoes, as JSON.
    """

    content: bytes
    standard_errors: float
    misfits: bool = False
    correction: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """The input of one retraining round: fit a candidate on some of ``records``, and judge it on the others.

    `RecordLayout.record` is the dtype of ``records``. With ``quick``, the candidate is a quick model.
    """

    channel: str
    method: str
    if_frequency: float | None
    min_shots: int
    floor: float
    drop: float
    layout: RecordLayout
    baselines: tuple[BaselineModel, ...]
    records: np.ndarray
    quick: bool = False

    def as_message(self) -> tuple[Message, list[memoryview]]:
        """The job as a message and its bulk data, which is the records, uncopied."""
        message = {
            "settings": (self.channel, self.method, self.if_frequency, self.min_shots, self.floor, self.drop),
            "quick": self.quick,
            "layout": astuple(self.layout),
            "baselines": [astuple(baseline) for baseline in self.baselines],
        }
        return message, [self.records.view(np.uint8).data]

    @classmethod
    def from_message(cls, message: Message) -> "TrainingJob":
        channel, method, if_frequency, min_shots, floor, drop = message["settings"]
        layout, baselines = (
            RecordLayout(*message["layout"]),
            tuple(BaselineModel(*baseline) for baseline in message["baselines"]),
        )
        records = np.frombuffer(message["data"], layout.record)
        return cls(channel, method, if_frequency, min_shots, floor, drop, layout, baselines, records, message["quick"])


@dataclass(frozen=True, eq=False)
class CalibrationJob:
    """The input of a calibration that a client asked for: fit a model on all shots of these encoded ``frames``.

    previous: the file of the channel's active model, if it has one.
    """

    channel: str
    method: str
    if_frequency: float | None
    unit: str | None
    floor: float
    previous: bytes | None
    frames: tuple[Buffer, ...]

    def as_message(self) -> tuple[Message, list[memoryview]]:
        """The job as a message and its bulk data, which is the frames, uncopied."""
        settings = self.channel, self.method, self.if_frequency, self.unit, self.floor, self.previous
        message = {"calibration": settings, "sizes": list(map(len, self.frames))}
        return message, [memoryview(each) for each in self.frames]

    @classmethod
    def from_message(cls, message: Message) -> "CalibrationJob":
        channel, method, if_frequency, unit, floor, previous = message["calibration"]
        bounds = pairwise(accumulate(message["sizes"], initial=0))
        frames = tuple(message["data"][start:end] for start, end in bounds)
        return cls(channel, method, if_frequency, unit, floor, previous, frames)


@dataclass(frozen=True)
class TrainingResult:
    """The trainer's answer to a `TrainingJob` or a `CalibrationJob`.

    outcome: the candidate is ``better`` than every baseline or ``no-better``; the shots are ``useless``; or the fit
        ``failed`` through no fault of theirs. A quick fit may also be ``undecided``: only the full fit can tell.
    content: the model file, if it is better.
    start: if the line changed within the job's shots, the number of the first one after the change.
    warnings: of a calibration, beyond those in the model file.
    """

    outcome: Literal["better", "no-better", "useless", "failed", "undecided"]
    reason: str
    content: bytes | None = None
    fidelity: float | None = None
    start: int | None = None
    warnings: tuple[str, ...] = ()

    def as_message(self) -> Message:
        return {"result": astuple(self)}

    @classmethod
    def from_message(cls, message: Message) -> "TrainingResult":
        result = cls(*message["result"])
        return replace(result, warnings=tuple(result.warnings))
