"""The retraining policy: when a channel's model is fitted again, on which shots, and by how much it must win."""

import math
from dataclasses import dataclass, replace

import numpy as np

from readoutd.daemon.retrain.buffer import CalibrationBuffer, RecordLayout
from readoutd.daemon.retrain.drift import DriftDetector
from readoutd.daemon.retrain.job import BaselineModel, TrainingJob, TrainingResult
from readoutd.daemon.settings.config import ChannelConfig
from readoutd.model.file import ModelFile, read_model
from readoutd.shots.shots import Shots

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
    void_reason: str | None = None
    """What has happened since it began that makes its candidate void."""


class RetrainPolicy:
    """Decides when one channel is retrained, and makes the training jobs.

    It is given events and the time in seconds. Shots are numbered in order of arrival. A cause for retraining, such as
    a drift, lasts until the buffer is full: the model is fitted as soon as there are ``min_shots`` from after it, and
    again each time that they have doubled.
    """

    def __init__(self, name: str, config: ChannelConfig, memory: int) -> None:
        self.name, self._if_frequency, self._settings = name, config.if_frequency, config.retraining
        self.enabled = config.retrain != "off"
        self.buffer = CalibrationBuffer(self._settings.buffer, memory)
        self.active: ModelFile | None = None
        self.pending: ModelFile | None = None
        """The candidate that has won but is not serving."""
        self.round: Round | None = None
        self.requested = False
        self.last_round = -math.inf
        self._sizes: dict[str, int] = {}  # our own current models, and the shots of each state behind them
        self._drift: DriftDetector | None = None
        self._cause: str | None = None
        self._tried = (0, 0)  # the number of states, and of shots of each, in the last round for this cause
        self._seen = 0  # the number of the next shot
        self._start = 0  # earlier shots are from before a change, or an operator's model may have been fitted on them
        self._useless_end = 0  # earlier shots were in a round that found them useless
        self._last_round_end = 0  # earlier shots were there for the last round
        self._served_since = -math.inf
        self._pause, self._paused_until = 0.0, -math.inf

    def observe(self, shots: Shots, model: str | None, labels: np.ndarray) -> None:
        """Buffer calibration shots, and record the active model's errors on them for drift detection.

        ``labels`` are those that ``model`` gave before anything had learned from these shots.
        """
        assert shots.prepared is not None
        if self.buffer.add(self._seen, shots):
            self._set_cause(self._cause, self._seen)
            self._withdraw("the traces changed shape")
        if self._drift and self.active and model == self.active.id:
            self._drift.add(self._seen, shots.prepared, labels)
        self._seen += len(shots)

    def set_active(self, model: ModelFile | None, now: float) -> None:
        """Record the channel's new active model.

        If the retrainer did not fit it, the shots so far are not used again, since it may have been fitted on them.
        """
        if model and self.active and model.id == self.active.id:
            return
        if model is None or model.id not in self._sizes:
            self._set_cause(None, self._seen)
            self._withdraw("the operator changed the model")
            self._sizes.clear()
        self.active, self.pending, self._served_since, self._pause = model, None, now, 0.0
        self._drift = DriftDetector(model.info.confusion, self._seen) if model else None

    def check_drift(self) -> None:
        """Look for a change in the active model's error rates, and make it the cause of the next round.

        If the fidelity rose, any candidate is withdrawn.
        """
        if self._drift and (change := self._drift.examine(self._settings.drop)):
            self._set_cause(f"fidelity {'fell' if change.is_drop else 'rose'}", change.start)
            if not change.is_drop:
                self._withdraw("the active model recovered")

    def counts(self) -> list[int]:
        """The number of shots of each state that a fit may use."""
        return self.buffer.counts(self._start)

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

    def next_job(self, now: float) -> TrainingJob | None:
        """Start the round that is due, if any, and return its job. `finish` must follow it."""
        layout, needed = self.buffer.layout, self._settings.min_shots
        if self.round or layout is None or (now < self._paused_until and not self.requested):
            return None
        start = max(self._start, self._useless_end)
        if self.requested and min(self.buffer.counts(start)[:2]) < needed:
            start = self._start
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
        self.round = Round(cause, self._seen, size, self.requested)
        self.requested, self._tried = False, (states, size)
        return TrainingJob(
            self.name,
            self._settings.method,
            self._frequency(layout),
            needed,
            self._settings.floor,
            self._settings.drop,
            layout,
            tuple(
                BaselineModel(model.content, EARLY_LEAD if self._shots_have_doubled(model, size) else lead)
                for model in baselines
            ),
            self.buffer.records(start, states),
        )

    def finish(self, result: TrainingResult, now: float) -> TrainingResult:
        """End the round, and return its result, which becomes ``no-better`` if the candidate is void by now."""
        assert self.round is not None
        ended, self.round, self.last_round = self.round, None, now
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
        self.pending = read_model(result.content)
        self._sizes[self.pending.id] = min(ended.size, *self.counts()[:2])
        return result

    def dismiss(self, now: float) -> None:
        """Drop the pending candidate, which will not serve, and allow another round after a pause."""
        if self.pending:
            self.pending = None
            self._try_again(now, _LONGEST_PAUSE["failed"])

    def _try_again(self, now: float, longest_pause: float) -> None:
        self._pause = min(max(1.0, 2 * self._pause), longest_pause)
        self._paused_until, self._tried = now + self._pause, (0, 0)

    def _set_cause(self, cause: str | None, start: int) -> None:
        self._cause, self._start, self._tried = cause, max(self._start, start), (0, 0)
        self._paused_until = -math.inf

    def _withdraw(self, why: str) -> None:
        """Drop the pending candidate, and void that of any round in progress."""
        self.pending = None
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
        if self._cause is None or states > tried_states:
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
