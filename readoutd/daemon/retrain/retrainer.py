"""The retrainer: live fidelity and retraining for all channels. No call blocks, and ``now`` is monotonic."""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.retrain.job import TrainingResult, is_quick
from readoutd.daemon.retrain.live import LiveWindow
from readoutd.daemon.retrain.machine import trainer_processes
from readoutd.daemon.retrain.policy import RetrainPolicy
from readoutd.daemon.retrain.pool import Trainer, TrainerPool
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
_SHORT_QUEUE = 2
"""Channels without a model for each trainer. No more than these wait for their full fits, and are spared a swap."""


class Retrainer:
    """Keeps each channel's `LiveWindow` and `RetrainPolicy`, and shares the trainers among the channels.

    on_result: is called, on any thread, when a fit has ended and so `step` has work to do.
    """

    def __init__(self, config: Config, *trainers: Trainer) -> None:
        self._config = config
        self.on_result: Callable[[], object] = lambda: None
        processes = range(trainer_processes(config.trainer))
        self._pool = TrainerPool(trainers or [TrainerProcess(config.trainer, self._tell_of_result) for _ in processes])
        self._windows: dict[str, LiveWindow] = {}
        self._policies: dict[str, RetrainPolicy] = {}
        self._learning: deque[RetrainPolicy] = deque()  # those with shots in their buffers, in the order of their turns
        self._share = config.trainer.memory // _FEWEST_SHARES

    @property
    def restarts(self) -> int:
        return self._pool.restarts

    @property
    def trainer_pid(self) -> int | None:
        """That of the first trainer process that is running."""
        return next(iter(self._pool.pids), None)

    def observe(self, batch: AnsweredShots, now: float) -> None:
        """Take answered calibration shots: score them for live fidelity, and buffer their traces for retraining."""
        policy = self._policy(batch.channel)
        if policy.active and batch.model == policy.active.id:
            self._windows[batch.channel].score(batch.prepared, batch.labels, now)
        if batch.shots is not None and batch.learn and policy.enabled:
            if policy.buffer.layout is None:
                self._start_buffering(policy)
                if not self._pool.pids:
                    self._pool.prepare(now)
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
            "fitting": policy.round is not None,
            "quick": is_quick(policy.active),
            "waiting_for": policy.why_not_ready() if policy.enabled else None,
        }

    def request(self, channel: str, now: float) -> None:
        """Ask for a round as soon as a trainer is free. Unless this raises, a later `step` reports on it."""
        policy = self._policy(channel)
        if not policy.enabled:
            raise DaemonError(f"channel {channel}: retraining is off; start the daemon with --retrain auto or propose")
        policy.check_drift()
        if problem := policy.why_not_ready():
            raise DaemonError(f"channel {channel}: {problem}")
        policy.requested = True

    def step(self, now: float, is_free: Callable[[str], bool] = lambda channel: True) -> list[RoundReport]:
        """Poll the trainers, look for drift, start the next rounds, and return reports on those that have ended.

        Call it a few times a second, and act on the reports before the next call. ``is_free`` says whether a channel's
        candidate could serve at once; only then is a quick model of use.
        """
        after_quick = any(each.round and each.round.quick for each in self._learning)
        ended = [self._finish_round(self._policies[name], result, now) for name, result in self._pool.poll(now).items()]
        reports = [report for report in ended if report]
        self._learning.rotate(-_CHANNELS_PER_STEP)
        turn = [each for place, each in enumerate(self._learning) if place < _CHANNELS_PER_STEP or each.requested]
        for policy in turn:
            policy.check_drift()
            if policy.requested and (problem := policy.why_not_ready()):
                policy.requested = False
                reason = f"the operator asked, but now {problem}"
                reports.append(RoundReport(policy.name, "rejected", reason, requested=True))
        if self._pool.free:
            self._start_rounds(turn, {report.channel for report in reports}, is_free, after_quick, now)
        return reports

    def close(self) -> None:
        self._pool.close()

    def _tell_of_result(self) -> None:
        self.on_result()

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

    def _start_rounds(
        self,
        turn: list[RetrainPolicy],
        reported: set[str],
        is_free: Callable[[str], bool],
        after_quick: bool,
        now: float,
    ) -> None:
        """Give each free trainer a job that is due, but none for a channel whose report has yet to be acted on.

        The operator's requests go first, then the channels without a model that fits, then those that have waited
        longest. The second kind get quick models if they queue, or if others have had quick fits that are not yet
        followed by full ones. ``after_quick``: such a fit was running when this step began.
        """
        ready = [each for each in self._learning if each.name not in reported]
        wanting = [each for each in ready if each.wants_quick_model and is_free(each.name) and each.due_round(now)]
        awaiting = [each for each in ready if each.awaits_full_fit and each.due_round(now)]
        is_rush = after_quick or bool(awaiting) or len(wanting) > _SHORT_QUEUE * self._pool.size
        first, queue = set(wanting), [each for each in (*wanting, *awaiting, *turn) if each.name not in reported]
        for policy in sorted(queue, key=lambda each: (not each.requested, each not in first, each.last_round)):
            policy.check_drift()
            if due := policy.due_round(now):
                job = policy.begin(due, quick=is_rush and policy in first)
                what = "fitting a quick model" if job.quick else "fitting"
                log.info("channel %s: %s on %d shots: %s", policy.name, what, len(job.records), due.cause)
                self._pool.submit(job, now)
                if not self._pool.free:
                    return

    def _finish_round(self, policy: RetrainPolicy, result: TrainingResult, now: float) -> RoundReport | None:
        """The report on a round; None if its full fit is still to come."""
        assert policy.round is not None
        cause, requested = policy.round.cause, policy.round.requested
        policy.check_drift()
        result = policy.finish(result, now)
        reason = f"{cause}; {result.reason}"
        if result.outcome == "undecided":
            log.info("channel %s: waiting for the full fit: %s", policy.name, reason)
            return None
        if result.outcome == "better":
            replaces = policy.active.id if policy.active else None
            return RoundReport(policy.name, "better", reason, result.content, replaces, result.fidelity, requested)
        outcome: RoundOutcome = "failed" if result.outcome == "failed" else "rejected"
        return RoundReport(policy.name, outcome, reason, fidelity=result.fidelity, requested=requested)
