"""The history of the models that a channel has served, as values. `ModelStore` saves them."""

import time
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from readoutd.correction import Correction
from readoutd.daemon.choice_event import Unconfirmed, is_exchange
from readoutd.wire.names import NAME_PATTERN

FORMAT_VERSION = 1
CHANGES_KEPT = 200

ModelId = Annotated[str, Field(pattern=r"^[0-9a-f]{12}$")]


class _Value(BaseModel):
    """A frozen pydantic model that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ModelChange(_Value):
    """One entry of a channel's history: the model that it changed to, when, by whom and why.

    time: Unix seconds.
    by: ``store`` where the model stands in for a damaged one.
    fidelity: on shots that the model was not fitted on; recent ones, for the retrainer's models.
    """

    time: float = Field(ge=0, lt=2**35)
    model: ModelId
    method: str
    by: Literal["operator", "retrainer", "store"]
    reason: str
    fidelity: float | None

    def now(self) -> "ModelChange":
        """A copy dated now, for a candidate at the moment that it takes over."""
        return self.model_copy(update={"time": time.time()})


class ModelHistory(_Value):
    """One channel's history of models, as the state folder has it.

    changes: oldest first; the last is the active model.
    earlier: the models that rollbacks return to, the next one last. A rollback takes one off and adds none.
    held: the retrainer may only propose.
    candidate: the retrainer's latest model, while it is not serving.
    given: the models that ``--model`` has named, so that naming one again undoes no swap.
    unconfirmed: why the active model is suspect although it fits.
    drift: the receiver's since the active model's calibration, as last written.

    The file has the last two keys only while they have a value.
    """

    version: Literal[1] = 1
    channel: str = Field(pattern=f"^{NAME_PATTERN}$")
    changes: tuple[ModelChange, ...] = ()
    earlier: tuple[ModelId, ...] = ()
    held: bool = False
    candidate: ModelChange | None = None
    given: tuple[ModelId, ...] = ()
    unconfirmed: Unconfirmed | None = None
    drift: Correction | None = None

    @property
    def active(self) -> str | None:
        """The id of the active model, or None."""
        return self.changes[-1].model if self.changes else None

    def mentions(self, model: str) -> bool:
        """Whether the model has served on this channel or was named by ``--model``, as far as the history goes back."""
        return model in self.given or model in self.earlier or any(each.model == model for each in self.changes)

    def needed_models(self, keep: int) -> set[str]:
        """The models whose files must stay: the last ``keep`` that served, rollback targets and the candidate."""
        candidate = [self.candidate.model] if self.candidate else []
        return {*(each.model for each in self.changes[-keep:]), *self.earlier, *candidate}

    def changed(self, change: ModelChange, keep: int) -> "ModelHistory":
        """The history with a new active model. Any candidate is dropped, as it was judged against the old one."""
        if change.model == self.active:
            return self
        return self._with(change, self._with_active()[-keep:])

    def chosen(self, change: ModelChange, keep: int) -> "ModelHistory":
        """The history after the daemon's own change of model. A model that it goes back to leaves `earlier`."""
        return self._with(change, tuple(each for each in self._with_active() if each != change.model)[-keep:])

    def rolled_back(self, change: ModelChange) -> "ModelHistory":
        """The history after a rollback to the latest entry of `earlier` that is ``change.model``."""
        place = len(self.earlier) - 1 - self.earlier[::-1].index(change.model)
        return self._with(change, self.earlier[:place])

    def without_models(self) -> "ModelHistory":
        """An empty history that keeps only the hold, for a channel whose stored models are all damaged."""
        return ModelHistory(channel=self.channel, held=self.held)

    def with_held(self, held: bool) -> "ModelHistory":
        return self.model_copy(update={"held": held})

    def with_unconfirmed(self, unconfirmed: Unconfirmed | None) -> "ModelHistory":
        return self.model_copy(update={"unconfirmed": unconfirmed})

    def with_drift(self, drift: Correction | None) -> "ModelHistory":
        return self.model_copy(update={"drift": drift})

    def with_candidate(self, candidate: ModelChange | None) -> "ModelHistory":
        return self.model_copy(update={"candidate": candidate})

    def with_given(self, model: str) -> "ModelHistory":
        """The history with a model added to those that ``--model`` has named."""
        return self if model in self.given else self.model_copy(update={"given": (*self.given, model)[-CHANGES_KEPT:]})

    def _with_active(self) -> tuple[str, ...]:
        return (*self.earlier, self.active) if self.active and not is_exchange(self.unconfirmed) else self.earlier

    def _with(self, change: ModelChange, earlier: tuple[str, ...]) -> "ModelHistory":
        """The history with this change appended, and no candidate, doubt or drift.

        A model that returns keeps the fidelity that it was listed with, which may be the retrainer's figure.
        """
        listed = [each.fidelity for each in self.changes if each.model == change.model]
        if listed and change.by != "retrainer":
            change = change.model_copy(update={"fidelity": listed[-1]})
        changes = (*self.changes, change)[-CHANGES_KEPT:]
        cleared = dict.fromkeys(("candidate", "unconfirmed", "drift"))
        return self.model_copy(update={"changes": changes, "earlier": earlier, **cleared})
