"""What the shot loop tells the supervisor about its choice of a channel's model."""

from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, ConfigDict

from readoutd.daemon.ipc.link import Message

ChoiceKind = Literal["restored", "activated", "promoted", "returned", "offered", "withdrawn", "doubted", "confirmed"]


class Unconfirmed(BaseModel):
    """Why a model that fits the shots is suspect all the same.

    kind: it only ``exchange``s the labels of another model's blobs, as it would if ``prepared`` had been wrong; or it
        was gone back to for the sake of ``one-blob``, which may be another state's.
    run: that of the calibration shots behind an exchange.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["exchange", "one-blob"]
    run: str | None = None


def is_exchange(unconfirmed: Unconfirmed | None) -> bool:
    """Whether a model's labels may be exchanged. Nothing goes back to such a model once it has been replaced."""
    return unconfirmed is not None and unconfirmed.kind == "exchange"


@dataclass(frozen=True)
class ChoiceEvent:
    """One step of a channel's `ModelChoice`, and the state after it.

    model: the one that it is about. It is serving after ``restored``, ``activated``, ``promoted`` and ``returned``.
    at_hand: the ids of all models that the shot loop holds for the channel.
    """

    kind: ChoiceKind
    model: str
    reason: str
    unconfirmed: Unconfirmed | None
    candidate: str | None
    at_hand: tuple[str, ...]

    @property
    def changes_model(self) -> bool:
        return self.kind in ("activated", "promoted", "returned")

    def as_message(self) -> Message:
        doubt = self.unconfirmed and self.unconfirmed.model_dump()
        fields = self.kind, self.model, self.reason, None, self.candidate, self.at_hand
        return {"event": fields, "unconfirmed": doubt}

    @classmethod
    def from_message(cls, message: Message) -> "ChoiceEvent":
        doubt = message["unconfirmed"] and Unconfirmed(**message["unconfirmed"])
        return replace(cls(*message["event"]), unconfirmed=doubt)
