"""The retrainer: live fidelity and retraining for all channels. No call blocks, and ``now`` is monotonic."""

import logging
from collections import deque
from typing import Any, Protocol

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.retrain.job import TrainingJob, TrainingResult
from readoutd.daemon.retrain.live import LiveWindow
from readoutd.daemon.retrain.policy import RetrainPolicy
from readoutd.daemon.retrain.round_report import RoundOutcome, RoundReport
from readoutd.daemon.retrain.trainer import TrainerProcess
from readoutd.daemon.settings.config import Config
from readoutd.errors import DaemonError
from readoutd.labels import Confusion
from readoutd.model.check.description import ShotDescription
from readoutd.model.file import ModelFile

log = logging.getLogger(__name__)

DescribedModel = tuple[ModelFile, ShotDescription | None]

_CHANNELS_PER_STEP = 32
"""Keeps a step to milliseconds, however many channels there are."""
_FEWEST_SHARES = 4
"""A job is a copy of a channel's buffer, so the memory is cut into at least this many shares, even for one channel."""


class Trainer(Protocol):
    """The interface of what runs training jobs, one at a time. `TrainerProcess` implements it."""

    restarts: int

    @property
    def pid(self) -> int | None: ...
    def prepare(self, now: float) -> None: ...
    def submit(self, job: TrainingJob, now: float) -> None: ...
    def poll(self, now: float) -> TrainingResult | None: ...
    def close(self) -> None: ...


class Retrainer:
    """Keeps each channel's `LiveWindow` and `RetrainPolicy`, and shares one trainer among the channels."""

    def __init__(self, config: Config, trainer: Trainer | None = None) -> None:
        self._config = config
        self._trainer = trainer or TrainerProcess(config.trainer)
        self._windows: dict[str, LiveWindow] = {}
        self._policies: dict[str, RetrainPolicy] = {}
        self._learning: deque[RetrainPolicy] = deque()  # those with shots in their buffers, in the order of their turns
        self._share = config.trainer.memory // _FEWEST_SHARES
        self._fitting: RetrainPolicy | None = None

    @property
    def restarts(self) -> int:
        return self._trainer.restarts

    @property
    def trainer_pid(self) -> int | None:
        return self._trainer.pid

    def observe(self, batch: AnsweredShots, now: float) -> None:
        """Take answered calibration shots: score them for live fidelity, and buffer their traces for retraining."""
        policy = self._policy(batch.channel)
        if policy.active and batch.model == policy.active.id:
            self._windows[batch.channel].score(batch.prepared, batch.labels, now)
        if batch.shots is not None and batch.learn and policy.enabled:
            if policy.buffer.layout is None:
                self._start_buffering(policy)
                self._trainer.prepare(now)
            policy.observe(batch, now)

    def choice_made(
        self, channel: str, event: ChoiceEvent, active: DescribedModel | None, candidate: ModelFile | None, now: float
    ) -> None:
        """Learn of a step in the channel's choice of model, and of the models after it.

        A new active model starts the live fidelity again. Later candidates must beat both.
        """
        policy = self._policy(channel)
        if active and not (policy.active and policy.active.id == active[0].id):
            policy.set_active(*active, now, by_operator=event.kind == "activated", went_back=event.kind == "returned")
            self._windows[channel] = LiveWindow()
        policy.pending = candidate
        if event.kind == "withdrawn":
            policy.forget_shots()

    def calibrated(self, channel: str) -> None:
        """A client has calibrated the channel. No earlier shot may undo that, even if the model is the same again."""
        self._policy(channel).start_afresh("the channel was calibrated")

    def candidate_lost(self, channel: str, now: float) -> None:
        """The supervisor could not take a candidate, as with a full disk. The round is made again later."""
        self._policy(channel).retry_later(now)

    def live(self, channel: str, now: float) -> Confusion:
        """The confusion matrix of the channel's recent calibration shots under its active model."""
        return self._windows[channel].confusion(now) if channel in self._windows else Confusion.empty()

    def describe(self, channel: str) -> dict[str, Any]:
        """The state of a channel's retraining, for the ``status`` reply."""
        policy = self._policy(channel)
        return {
            "buffered": {str(state): count for state, count in enumerate(policy.counts())},
            "fitting": policy is self._fitting,
            "waiting_for": policy.why_not_ready() if policy.enabled else None,
        }

    def request(self, channel: str, now: float) -> None:
        """Ask for a round as soon as the trainer is free. Unless this raises, a later `step` reports on it."""
        policy = self._policy(channel)
        if not policy.enabled:
            raise DaemonError(f"channel {channel}: retraining is off; start the daemon with --retrain auto or propose")
        policy.check_drift()
        if problem := policy.why_not_ready():
            raise DaemonError(f"channel {channel}: {problem}")
        policy.requested = True

    def step(self, now: float) -> list[RoundReport]:
        """Poll the trainer, look for drift, start the next round, and return reports on those that have ended.

        Call it a few times a second.
        """
        result = self._trainer.poll(now)
        if result and self._fitting:
            policy, self._fitting = self._fitting, None
            return [self._finish_round(policy, result, now)]  # the supervisor acts on it before another round begins
        reports = []
        self._learning.rotate(-_CHANNELS_PER_STEP)
        turn = [each for place, each in enumerate(self._learning) if place < _CHANNELS_PER_STEP or each.requested]
        for policy in turn:
            policy.check_drift()
            if policy.requested and (problem := policy.why_not_ready()):
                policy.requested = False
                reason = f"the operator asked, but now {problem}"
                reports.append(RoundReport(policy.name, "rejected", reason, requested=True))
        if self._fitting is None:
            self._start_round(turn, now)
        return reports

    def close(self) -> None:
        self._trainer.close()

    def _policy(self, channel: str) -> RetrainPolicy:
        if channel not in self._policies:
            self._policies[channel] = RetrainPolicy(channel, self._config.channel(channel), self._share)
        return self._policies[channel]

    def _start_buffering(self, policy: RetrainPolicy) -> None:
        """Add a channel to those that buffer shots, and divide the memory among them again.

        The shares halve as the channels double, so that buffers are seldom moved.
        """
        self._learning.append(policy)
        shares = max(_FEWEST_SHARES, 1 << (len(self._learning) - 1).bit_length())
        self._share = self._config.trainer.memory // shares
        for each in self._learning:
            each.buffer.limit(self._share)

    def _start_round(self, policies: list[RetrainPolicy], now: float) -> None:
        """Submit the first job that is due: the operator's requests first, then the channel that has waited longest."""
        for policy in sorted(policies, key=lambda each: (not each.requested, each.last_round)):
            if job := policy.next_job(now):
                assert policy.round is not None
                log.info("channel %s: fitting on %d shots: %s", policy.name, len(job.records), policy.round.cause)
                self._trainer.submit(job, now)
                self._fitting = policy
                return

    def _finish_round(self, policy: RetrainPolicy, result: TrainingResult, now: float) -> RoundReport:
        assert policy.round is not None
        cause, requested = policy.round.cause, policy.round.requested
        policy.check_drift()
        result = policy.finish(result, now)
        reason = f"{cause}; {result.reason}"
        if result.outcome == "better":
            replaces = policy.active.id if policy.active else None
            return RoundReport(policy.name, "better", reason, result.content, replaces, result.fidelity, requested)
        outcome: RoundOutcome = "failed" if result.outcome == "failed" else "rejected"
        return RoundReport(policy.name, outcome, reason, fidelity=result.fidelity, requested=requested)
