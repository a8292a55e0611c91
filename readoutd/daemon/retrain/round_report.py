"""How a round of retraining ended, as the supervisor hears of it."""

from dataclasses import dataclass, field
from typing import Literal

RoundOutcome = Literal["better", "rejected", "failed"]


@dataclass(frozen=True)
class RoundReport:
    """``reason`` is a sentence with what started the round and the figures that decided it.

    A ``better`` one has the candidate's model file in ``content``. It ``replaces`` the active model with that id.
    """

    channel: str
    outcome: RoundOutcome
    reason: str
    content: bytes | None = field(default=None, repr=False)
    replaces: str | None = None
    fidelity: float | None = None
    requested: bool = False
    """It answers the operator's request, and is not of a round that was running already."""
