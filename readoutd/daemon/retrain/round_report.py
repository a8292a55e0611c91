"""The retrainer's report to the supervisor on a round that has ended."""

from dataclasses import dataclass, field
from typing import Literal

RoundOutcome = Literal["better", "rejected", "failed"]


@dataclass(frozen=True)
class RoundReport:
    """The retrainer's report on one round, which the supervisor then acts on.

    reason: a sentence with what started the round and the figures that decided it.
    content: the candidate's model file, if the outcome is ``better``.
    replaces: the id of the active model that such a candidate is to replace.
    """

    channel: str
    outcome: RoundOutcome
    reason: str
    content: bytes | None = field(default=None, repr=False)
    replaces: str | None = None
    fidelity: float | None = None
    requested: bool = False
    """Whether it answers the operator's request. A round that was already running does not."""
