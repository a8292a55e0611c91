"""The retraining policy: when a channel's model is fitted again, on which shots, and by how much it must win."""

import math
from dataclasses import dataclass, replace

from readoutd.correction import Correction
from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.retrain.buffer import CalibrationBuffer, RecordLayout
from readoutd.daemon.retrain.drift import DriftDetector
from readoutd.daemon.retrain.job import BaselineModel, TrainingJob, TrainingResult, is_quick
from readoutd.daemon.retrain.line_changes import LineChange, LineChangeFinder
from readoutd.daemon.settings.config import ChannelConfig
from readoutd.labels import MAX_STATES
from readoutd.model.check.description import ShotDescription
from readoutd.model.file import ModelFile, model_id

# The lead that a candidate needs, in standard errors. The more often a kind of round can come, the more it must show.
EARLY_LEAD = 2.0
"""Against our own model, fitted on half as many shots or fewer. That can succeed only a handful of times in a row."""
PROMPTED_LEAD = 3.0
"""After a change on the line, or at the operator's request."""
SCHEDULED_LEAD = 4.0
"""For scheduled rounds. An equal candidate gets there once in 30,000, which is three years of hourly ones."""

_LONGEST_PAUSE = {"useless": 30.0, "failed": 600.0}
"""Seconds. After such rounds in a row, the pause before the next doubles from one second up to this."""
_THIRD_STATE_WAIT = 4
"""Multiples of ``min_shots`` for which a three-state channel waits for shots of |2⟩."""


@dataclass(frozen=True)
class Round:
    """A retraining round in progress. It has ``size`` shots or more of each state, all numbered below ``end``."""

    cause: str
    end: int
    size: int
    requested: bool
    quick: bool
    void_reason: str | None = None
    """What has happened since it began that makes its candidate void."""


@dataclass(frozen=True)
class DueRound:
    """A round that could begin now, on ``size`` shots or more of each of ``states`` states, from their ``starts``."""

    cause: str
    lead: float
    starts: list[int]
    states: int
    size: int
    baselines: list[ModelFile]


class RetrainPolicy:
    """Decides when one channel is retrained, and makes the training jobs.

    It is given events and the time in seconds. Shots are numbered in order of arrival. A cause for retraining, such as
    a drift, lasts until the buffer is full: the model is fitted as soon as there are ``min_shots`` from after it, and
    again each time that they have doubled. It does not decide which model serves, but is told.

    A quick model only stands in for a full fit. That follows on the same shots, and need not beat it.
    """

    def __init__(self, name: str, config: ChannelConfig, memory: int) -> None:
        self.name, self._if_frequency, self._settings = name, config.if_frequency, config.retraining
        self.enabled, self._follows_drift = config.retrain != "off", config.follow_drift
        self._needs_full_fit = False  # whether a quick fit has given no model, and no full one has been tried since
        self.buffer = CalibrationBuffer(self._settings.buffer, memory, self._settings.min_shots)
        self.active: ModelFile | None = None
        self.pending: ModelFile | None = None
        """The candidate that has won but is not serving."""
        self.round: Round | None = None
        self.requested = False
        self.last_round = -math.inf
        self._sizes: dict[str, int] = {}  # our own current models, and the shots of each state behind them
        self._drift: DriftDetector | None = None
        self._changes: LineChangeFinder | None = None
        self._line_change: LineChange | None = None  # the one at which the usable shots start, if they start at one
        self._used_unmoved = False  # whether the last round took a state's shots from before that change
        self._misfit = False  # whether the active model was shown not to fit the last shots
        self._correction: Correction | None = None  # with which it labelled them
        self._cause: str | None = None
        self._tried = (0, 0)  # the number of states, and of shots of each, in the last round for this cause
        self._seen = 0  # the number of the next shot
        self._start = 0  # earlier shots are from before a change, or an operator's model may have been fitted on them
        self._first_usable = 0  # the same, but for the last change of the line
        self._useless_end = 0  # earlier shots were in a round that found them useless
        self._last_round_end = 0  # earlier shots were there for the last round
        self._served_since = -math.inf
        self._pause, self._paused_until = 0.0, -math.inf

    @property
    def wants_quick_model(self) -> bool:
        """Whether the channel has no model that fits its shots, and no fit has been tried for that."""
        layout, active = self.buffer.layout, self.active
        if self.round or self.requested or self._needs_full_fit or self._tried != (0, 0) or layout is None:
            return False
        if is_quick(self.pending):
            return False
        # One quick model does not follow another, or a channel that neither fits would never get its full fit.
        return active is None or not layout.fits_model(active.info) or (self._misfit and not is_quick(active))

    @property
    def awaits_full_fit(self) -> bool:
        """Whether a quick fit has been made, and the full one after it has yet to begin."""
        return self._needs_full_fit or (self._tried == (0, 0) and is_quick(self.pending or self.active))

    def observe(self, batch: AnsweredShots, now: float) -> None:
        """Buffer calibration shots, and look in them for a change of the line and of the active model's errors."""
        shots = batch.shots
        assert shots is not None
        if self.buffer.add(self._seen, shots):
            self._set_cause(self._cause, self._seen)
            self._void_round("the traces changed shape")
        if self._drift and self.active and batch.model == self.active.id:
            if not (self._follows_drift and batch.misfit):  # its errors then change with each try at a correction
                self._drift.add(self._seen, batch.prepared, batch.labels)
            if finder := self._changes:
                before = finder.change
                if batch.after_drift and not self._misfit:
                    finder.begin(self._seen)
                finder.add(self._seen, shots, now)
                if finder.change and finder.change is not before:
                    self._set_cause(self._cause and "the line changed", finder.change.start)
                    self._line_change = finder.change
            if batch.misfit and not (self._misfit and self._cause):
                self._cause, self._tried = self._cause or "the shots no longer fit the model", (0, 0)
            self._misfit, self._correction = batch.misfit, batch.correction
        self._seen += len(shots)

    def set_active(
        self, model: ModelFile, description: ShotDescription | None, now: float, *, by_operator: bool, went_back: bool
    ) -> None:
        """Record the channel's new active model.

        If the retrainer did not fit the operator's, the shots so far are not used again: it may be fitted on them.
        """
        if by_operator and model.id not in self._sizes:
            self.start_afresh("the operator changed the model")
        elif went_back:
            self._cause, self._tried = None, (0, 0)
            self._void_round("the channel went back to an earlier model")
        if is_quick(model):
            self._tried = (0, 0)
        self.active, self._served_since, self._pause = model, now, 0.0
        self._misfit, self._correction = False, None
        self._drift = DriftDetector(model.info.confusion, self._seen, model.info.states)
        self._changes = LineChangeFinder(description, self._changes) if description else None

    def start_afresh(self, why: str) -> None:
        """Fit on none of the shots so far, and void any round that is fitting on them."""
        self.forget_shots()
        self._void_round(why)
        self._sizes.clear()

    def forget_shots(self) -> None:
        """Fit on none of the shots so far, and drop any cause for a round."""
        self._set_cause(None, self._seen)

    def check_drift(self) -> None:
        """Look for a change in the active model's error rates, and make it the cause of the next round.

        If the fidelity rose, a round that began before is void.
        """
        if self._drift and (change := self._drift.examine(self._settings.drop)):
            cause = f"fidelity {'fell' if change.is_drop else 'rose'}"
            if self._line_change and (self._line_change.absorb(change.start) or self.why_not_ready()):
                self._cause = cause
            else:
                self._set_cause(cause, change.start)
            if not change.is_drop and self.round and self.round.end <= change.start:
                self._void_round("the active model recovered")

    def counts(self) -> list[int]:
        """The number of shots of each state that a fit may use."""
        return self.buffer.counts(self._starts(0))

    def why_not_ready(self) -> str | None:
        """Why no fit could be made now, or None."""
        needed, counts = self._settings.min_shots, self.counts()
        if self.buffer.layout and self.buffer.capacity < needed:
            return (
                f"a fit needs {needed:,} calibration shots of each state, but this channel's share of trainer.memory "
                f"holds {self.buffer.capacity:,}; raise trainer.memory"
            )
        if min(counts[:2]) < needed:
            return (
                f"a fit needs {needed:,} calibration shots each of |0⟩ and |1⟩ from after the last change of line or "
                f"model, but there are {counts[0]:,} and {counts[1]:,}; send more, with learn on"
            )
        return None

    def due_round(self, now: float) -> DueRound | None:
        """The round that is due, if any."""
        layout, needed = self.buffer.layout, self._settings.min_shots
        if self.round or layout is None or (now < self._paused_until and not self.requested):
            return None
        start = self._starts(self._useless_end)
        if self.requested and min(self.buffer.counts(start)[:2]) < needed:
            start = self._starts(0)
        counts = self.buffer.counts(start)
        states = 3 if counts[2] >= needed else 2
        if (size := min(counts[:states])) < needed:
            return None
        baselines = [model for model in (self.active, self.pending) if model and layout.fits_model(model.info)]
        if self.requested:
            cause, lead = "the operator asked", PROMPTED_LEAD
        elif self._awaits_third_state(baselines, states, size):
            return None
        elif ongoing := self._ongoing_cause(baselines, states, size):
            cause, lead = ongoing, PROMPTED_LEAD
        elif self._is_scheduled(now):
            cause, lead = "on schedule", SCHEDULED_LEAD
        else:
            return None
        # A quick model that knows more states keeps the protection that any such model has.
        baselines = [model for model in baselines if not is_quick(model) or model.info.states > states]
        return DueRound(cause, lead, start, states, size, baselines)

    def begin(self, due: DueRound, *, quick: bool) -> TrainingJob:
        """Start the round that `due_round` has just returned, and return its job. `finish` must follow it."""
        layout = self.buffer.layout
        assert layout is not None
        self.round = Round(due.cause, self._seen, due.size, self.requested, quick)
        self._used_unmoved, self._needs_full_fit = len(set(due.starts)) > 1, False
        is_first, self.requested, self._tried = self._tried == (0, 0), False, (due.states, due.size)
        return TrainingJob(
            self.name,
            self._settings.method,
            self._frequency(layout),
            self._settings.min_shots,
            self._settings.floor,
            self._settings.drop,
            layout,
            tuple(
                BaselineModel(
                    model.content,
                    EARLY_LEAD if self._shots_have_doubled(model, due.size) else due.lead,
                    self._misfit and (model is self.active or is_first),
                    self._correction.as_json() if self._correction and model is self.active else None,
                )
                for model in due.baselines
            ),
            self.buffer.records(due.starts, due.states),
            quick,
        )

    def finish(self, result: TrainingResult, now: float) -> TrainingResult:
        """End the round, and return its result, which becomes ``no-better`` if the candidate is void by now."""
        assert self.round is not None
        ended, self.round = self.round, None
        if ended.quick and result.outcome in ("better", "undecided"):
            self._tried, self._needs_full_fit = (0, 0), result.outcome == "undecided"
        if result.outcome == "undecided":  # the channel keeps its place in the queue
            return result
        self.last_round = now
        if result.start is not None:
            self._set_cause(self._cause or "the line changed", result.start)
        if result.outcome in _LONGEST_PAUSE:
            self._try_again(now, _LONGEST_PAUSE[result.outcome])
            if result.outcome == "useless":
                self._useless_end = result.start or ended.end
            return result
        self._last_round_end = ended.end
        if result.content is None:
            self._pause = 0.0
            return result
        if ended.void_reason:
            return TrainingResult(
                "no-better", f"{result.reason}, but {ended.void_reason} meanwhile", fidelity=result.fidelity
            )
        current = {model.id for model in (self.active, self.pending) if model}
        self._sizes = {model: size for model, size in self._sizes.items() if model in current}
        self._sizes[model_id(result.content)] = min(ended.size, *self.counts()[:2])
        return result

    def retry_later(self, now: float) -> None:
        """Allow the last round again after a pause, because its candidate was lost."""
        self._try_again(now, _LONGEST_PAUSE["failed"])

    def _starts(self, earliest: int) -> list[int]:
        """The first shot of each state that a fit may use.

        A state that the last change leaves in place may use its block from before, while it has too few shots since.
        """
        starts, counts = [self._start] * MAX_STATES, self.buffer.counts(self._start)
        for state, start in self._line_change.unmoved.items() if self._line_change else ():
            if counts[state] < self._settings.min_shots:
                starts[state] = min(max(start, self._first_usable), self._start)
        return [max(start, earliest) for start in starts]

    def _try_again(self, now: float, longest_pause: float) -> None:
        self._pause = min(max(1.0, 2 * self._pause), longest_pause)
        self._paused_until, self._tried = now + self._pause, (0, 0)

    def _set_cause(self, cause: str | None, start: int) -> None:
        self._first_usable, self._line_change = self._start, None
        self._cause, self._start, self._tried = cause, max(self._start, start), (0, 0)
        self._paused_until = -math.inf

    def _void_round(self, why: str) -> None:
        """Void the candidate of any round in progress."""
        if self.round:
            self.round = replace(self.round, void_reason=why)

    def _awaits_third_state(self, baselines: list[ModelFile], states: int, size: int) -> bool:
        enough = min(_THIRD_STATE_WAIT * self._settings.min_shots, self.buffer.capacity)
        return size < enough and any(model.info.states > states for model in baselines)

    def _ongoing_cause(self, baselines: list[ModelFile], states: int, size: int) -> str | None:
        tried_states, tried_size = self._tried
        if not baselines:
            self._cause = "the active model does not fit the traces" if self.active else "there was no model"
        elif states > max(tried_states, baselines[-1].info.states):
            self._cause = "shots of |2⟩ came"
        elif is_quick(baselines[-1]):
            self._cause = self._cause or "the model was a quick one"
        if self._cause is None or states > tried_states or (self._used_unmoved and len(set(self._starts(0))) == 1):
            return self._cause
        filled = size == self.buffer.capacity and size >= 1.5 * tried_size
        return f"{self._cause}, and now there are more shots" if filled or size >= 2 * tried_size else None

    def _is_scheduled(self, now: float) -> bool:
        due = 0 < self._settings.interval <= now - max(self.last_round, self._served_since)
        return due and min(self.buffer.counts(self._last_round_end)[:2]) >= self._settings.min_shots

    def _shots_have_doubled(self, model: ModelFile, size: int) -> bool:
        return size >= 2 * self._sizes.get(model.id, size)

    def _frequency(self, layout: RecordLayout) -> float | None:
        """The IF frequency for a fit: as configured, or else the active model's if the traces are of the same kind."""
        if self._if_frequency is not None or self.active is None:
            return self._if_frequency
        info = self.active.info
        same_kind = info.mismatch(info.samples, layout.quadratures, layout.sample_period) is None and layout.samples > 1
        return info.if_frequency if same_kind else None
