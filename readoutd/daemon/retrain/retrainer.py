"""All channels' live fidelity and retraining, as the supervisor drives them. No call blocks; ``now`` is monotonic."""

import logging
from collections import deque
from typing import Any, Protocol

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.retrain.job import TrainingJob, TrainingResult
from readoutd.daemon.retrain.live import LiveWindow
from readoutd.daemon.retrain.policy import RetrainPolicy
from readoutd.daemon.retrain.round_report import RoundOutcome, RoundReport
from readoutd.daemon.retrain.trainer import TrainerProcess
from readoutd.daemon.settings.config import Config
from readoutd.errors import DaemonError
from readoutd.labels import Confusion
from readoutd.model.file import ModelFile

log = logging.getLogger(__name__)

_CHANNELS_PER_STEP = 32
"""Keeps a step to milliseconds, however many channels there are."""
_FEWEST_SHARES = 4
"""A job is a copy of a channel's buffer, so even a lone channel gets only this fraction of the memory."""


class Trainer(Protocol):
    """Runs one job at a time. `TrainerProcess` is the real one."""

    restarts: int

    @property
    def pid(self) -> int | None: ...
    def prepare(self, now: float) -> None: ...
    def submit(self, job: TrainingJob, now: float) -> None: ...
    def poll(self, now: float) -> TrainingResult | None: ...
    def close(self) -> None: ...


class Retrainer:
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

    def observe(self, observed: AnsweredShots, now: float) -> None:
        """Calibration shots that have been answered."""
        policy = self._policy(observed.channel)
        if policy.active and observed.model == policy.active.id:
            self._windows[observed.channel].score(observed.prepared, observed.labels, now)
        if observed.shots is not None and policy.enabled:
            if policy.buffer.layout is None:
                self._admit(policy)
                self._trainer.prepare(now)
            policy.observe(observed.shots, observed.model, observed.labels)

    def model_changed(self, channel: str, model: ModelFile | None, now: float) -> None:
        self._policy(channel).serve(model, now)
        self._windows[channel] = LiveWindow()

    def candidate_pending(self, channel: str, model: ModelFile | None, now: float) -> None:
        """The candidate that is proposed or waits for the next run. Later ones must beat it as well.

        None: the supervisor could not take the candidate, as with a full disk, so the round is made again later.
        """
        if model:
            self._policy(channel).pending = model
        else:
            self._policy(channel).dismiss(now)

    def pending(self, channel: str) -> str | None:
        """The candidate that may still take over. One is withdrawn when the active model recovers."""
        policy = self._policies.get(channel)
        return policy.pending.id if policy and policy.pending else None

    def live(self, channel: str, now: float) -> Confusion:
        return self._windows[channel].confusion(now) if channel in self._windows else Confusion.empty()

    def describe(self, channel: str) -> dict[str, Any]:
        policy = self._policy(channel)
        return {
            "buffered": {str(state): count for state, count in enumerate(policy.counts())},
            "fitting": policy is self._fitting,
            "waiting_for": policy.obstacle() if policy.enabled else None,
        }

    def request(self, channel: str, now: float) -> None:
        """Have a round as soon as the trainer is free. Unless this raises, a verdict on the channel follows."""
        policy = self._policy(channel)
        if not policy.enabled:
            raise DaemonError(f"channel {channel}: retraining is off; start the daemon with --retrain auto or propose")
        policy.look_for_change()
        if obstacle := policy.obstacle():
            raise DaemonError(f"channel {channel}: {obstacle}")
        policy.requested = True

    def step(self, now: float) -> list[RoundReport]:
        """Hear from the trainer, look for drift, and start the next round. Call it a few times a second."""
        finding = self._trainer.poll(now)
        if finding and self._fitting:
            policy, self._fitting = self._fitting, None
            return [self._conclude(policy, finding, now)]  # the supervisor acts on it before another round begins
        verdicts = []
        self._learning.rotate(-_CHANNELS_PER_STEP)
        turn = [each for place, each in enumerate(self._learning) if place < _CHANNELS_PER_STEP or each.requested]
        for policy in turn:
            policy.look_for_change()
            if policy.requested and (obstacle := policy.obstacle()):
                policy.requested = False
                reason = f"the operator asked, but now {obstacle}"
                verdicts.append(RoundReport(policy.name, "rejected", reason, requested=True))
        if self._fitting is None:
            self._start_round(turn, now)
        return verdicts

    def close(self) -> None:
        self._trainer.close()

    def _policy(self, channel: str) -> RetrainPolicy:
        if channel not in self._policies:
            self._policies[channel] = RetrainPolicy(channel, self._config.channel(channel), self._share)
        return self._policies[channel]

    def _admit(self, policy: RetrainPolicy) -> None:
        """Shares of the memory halve as channels double, so that buffers are seldom moved."""
        self._learning.append(policy)
        shares = max(_FEWEST_SHARES, 1 << (len(self._learning) - 1).bit_length())
        self._share = self._config.trainer.memory // shares
        for each in self._learning:
            each.buffer.limit(self._share)

    def _start_round(self, policies: list[RetrainPolicy], now: float) -> None:
        """The operator's requests go first, and then the channel that has waited longest."""
        for policy in sorted(policies, key=lambda each: (not each.requested, each.last_round)):
            if job := policy.next_job(now):
                assert policy.round is not None
                log.info("channel %s: fitting on %d shots: %s", policy.name, len(job.records), policy.round.cause)
                self._trainer.submit(job, now)
                self._fitting = policy
                return

    def _conclude(self, policy: RetrainPolicy, finding: TrainingResult, now: float) -> RoundReport:
        assert policy.round is not None
        cause, requested = policy.round.cause, policy.round.requested
        policy.look_for_change()
        finding = policy.finish(finding, now)
        reason = f"{cause}; {finding.reason}"
        if finding.outcome == "better":
            replaces = policy.active.id if policy.active else None
            return RoundReport(policy.name, "better", reason, finding.content, replaces, finding.fidelity, requested)
        outcome: RoundOutcome = "failed" if finding.outcome == "failed" else "rejected"
        return RoundReport(policy.name, outcome, reason, fidelity=finding.fidelity, requested=requested)
