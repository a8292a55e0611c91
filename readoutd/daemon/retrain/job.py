"""What the supervisor asks of the trainer, and what comes back."""

from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.retrain.buffer import RecordLayout


@dataclass(frozen=True)
class BaselineModel:
    """A model that the candidate must lead by this many standard errors."""

    content: bytes
    standard_errors: float


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """One round: fit a candidate on some of ``records`` (see `RecordLayout.record`), and judge it on the others."""

    channel: str
    method: str
    if_frequency: float | None
    min_shots: int
    floor: float
    drop: float
    layout: RecordLayout
    rivals: tuple[BaselineModel, ...]
    records: np.ndarray

    def as_message(self) -> tuple[Message, list[memoryview]]:
        """The description and, apart so that they are not copied, the records."""
        message = {
            "settings": (self.channel, self.method, self.if_frequency, self.min_shots, self.floor, self.drop),
            "layout": astuple(self.layout),
            "rivals": [astuple(rival) for rival in self.rivals],
        }
        return message, [self.records.view(np.uint8).data]

    @classmethod
    def from_message(cls, message: Message) -> "TrainingJob":
        channel, method, if_frequency, min_shots, floor, drop = message["settings"]
        layout, rivals = RecordLayout(*message["layout"]), tuple(BaselineModel(*rival) for rival in message["rivals"])
        records = np.frombuffer(message["data"], layout.record)
        return cls(channel, method, if_frequency, min_shots, floor, drop, layout, rivals, records)


@dataclass(frozen=True)
class TrainingResult:
    """How a round ended.

    outcome: the candidate is ``better`` than every rival or ``no-better``; the shots are ``useless``; or the fit
        ``failed`` through no fault of theirs.
    content: the model file, if it is better.
    start: if the line changed within the job's shots, the number of the first one after the change.
    """

    outcome: Literal["better", "no-better", "useless", "failed"]
    reason: str
    content: bytes | None = None
    fidelity: float | None = None
    start: int | None = None

    def as_message(self) -> Message:
        return {"finding": astuple(self)}

    @classmethod
    def from_message(cls, message: Message) -> "TrainingResult":
        return cls(*message["finding"])
