"""Promotion of the retrainer's candidates: at once, at the next run, or only as a proposal to the operator."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

from readoutd.daemon.frame_layout import layout_mismatch
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.retrain.round_report import RoundReport
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.history import ModelChange
from readoutd.daemon.supervisor.model_changes import ModelChanges, change_to
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.tasks import Tasks
from readoutd.daemon.supervisor.traffic_totals import TrafficTotals
from readoutd.errors import DaemonError, ModelError

WAITING = "waiting"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RoundResult:
    """The final outcome of a retraining round, as the operator sees it.

    ``outcome`` is one of the snapshot's `OUTCOMES`, `WAITING` until it is known, or ``started`` in the reply to a
    request that does not wait.
    """

    outcome: str
    reason: str
    model: str | None = None

    def __str__(self) -> str:
        what = "waits for the next run" if self.outcome == WAITING else self.outcome
        return f"model {self.model} {what}: {self.reason}" if self.model else f"{what}: {self.reason}"


@dataclass
class RoundCounts:
    """One channel's retraining rounds, counted by outcome.

    last: a sentence on how the last one ended.
    listeners: the operator's requests that wait for the result of the round that they asked for.
    """

    outcomes: Counter[str] = field(default_factory=Counter)
    last: str | None = None
    listeners: list[asyncio.Future[RoundResult]] = field(default_factory=list)


class Promotions:
    """Promotes, proposes or rejects the retrainer's candidates, and counts the outcomes."""

    def __init__(
        self,
        config: Config,
        retrainer: Retrainer,
        changes: ModelChanges,
        checker: ModelChecker,
        served: ServedModels,
        totals: TrafficTotals,
        tasks: Tasks,
    ) -> None:
        self._config, self._retrainer, self._changes, self._checker = config, retrainer, changes, checker
        self._served, self._totals, self._tasks, self._store = served, totals, tasks, changes.store
        self.rounds: defaultdict[str, RoundCounts] = defaultdict(RoundCounts)
        self._waiting: dict[str, ModelChange] = {}

    async def step(self) -> None:
        """Act on the retrainer's reports, and on what has happened to the candidates that wait."""
        for report in self._retrainer.step(time.monotonic()):
            listeners = []
            if report.requested:
                rounds = self.rounds[report.channel]
                listeners, rounds.listeners = rounds.listeners, []
            result = RoundResult("failed", "internal error; see the daemon's log")
            try:
                better = report.outcome == "better"
                result = await self._handle_candidate(report) if better else RoundResult(report.outcome, report.reason)
            finally:
                for listener in listeners:
                    if not listener.done():
                        listener.set_result(result)
            self._record(report.channel, result)
        for channel, candidate in list(self._waiting.items()):
            if self._retrainer.pending(channel) != candidate.model or not self._served.channels[channel].waiting:
                await self._lock_and_end_wait(channel)

    def model_changed(self, channel: str) -> None:
        """Store a change of the channel's model without delay, if a candidate was waiting there."""
        if channel in self._waiting:
            self._tasks.start(self._changes.sync_history(channel))

    async def retrain(self, channel: str, *, wait: bool) -> dict[str, Any]:
        """Ask for a retraining round on a channel. With ``wait``, return only when it has ended."""
        await self._changes.require_known(channel)
        self._retrainer.request(channel, time.monotonic())
        result = RoundResult("started", "the operator asked")
        if wait:
            self.rounds[channel].listeners.append(listener := asyncio.get_running_loop().create_future())
            result = await listener
        return {"channel": channel} | asdict(result)

    async def release(self, channel: str) -> dict[str, Any]:
        """End a hold. A candidate that was only proposed because of it is promoted."""
        await self._changes.require_known(channel)
        async with self._changes.locked(channel):
            before = self._store.history(channel)
            if before.held:
                await self._changes.save(before.with_held(False))
                log.info("channel %s: released", channel)
                candidate = before.candidate
                if candidate and self._may_promote(channel) and self._retrainer.pending(channel) == candidate.model:
                    self._record(channel, await self._promote_proposal(channel, candidate))
            active = self._store.history(channel).active
        return {"channel": channel, "model": active, "previous": before.active, "held": False}

    async def _handle_candidate(self, report: RoundReport) -> RoundResult:
        channel = report.channel
        assert report.content is not None
        try:
            async with (
                self._checker.checked(report.content, "the candidate") as model,
                self._changes.locked(channel),
            ):
                await self._end_wait(channel)
                self._changes.require_speed(channel, model)
                active = self._store.history(channel).active
                if active != report.replaces or active == model.id:
                    return self._dismiss(
                        channel, RoundResult("rejected", f"{report.reason}; but the model changed meanwhile")
                    )
                change = change_to(model, "retrainer", report.reason).model_copy(update={"fidelity": report.fidelity})
                if self._may_promote(channel):
                    return await self._promote(channel, model, change)
                await self._changes.save(self._store.history(channel).with_candidate(change), model)
                self._retrainer.candidate_pending(channel, model.file, time.monotonic())
                return RoundResult("proposed", report.reason, model.id)
        except (ModelError, DaemonError) as error:
            return self._dismiss(channel, RoundResult("failed", f"{report.reason}; but {error}"))

    def _may_promote(self, channel: str) -> bool:
        return self._config.channel(channel).retrain == "auto" and not self._store.history(channel).held

    async def _promote_proposal(self, channel: str, candidate: ModelChange) -> RoundResult:
        try:
            async with self._changes.stored(candidate.model) as model:
                return await self._promote(channel, model, candidate.now())
        except (ModelError, DaemonError) as error:
            return self._dismiss(channel, RoundResult("failed", str(error)))

    async def _promote(self, channel: str, model: CheckedModel, change: ModelChange) -> RoundResult:
        """Store a candidate, and serve it now or from the next run.

        Only the shot loop knows for sure whether a run is going on. So the store is written first with our guess, and
        corrected afterwards if that was wrong.
        """
        await self._totals.catch_up()
        before = self._store.history(channel)
        proposed = before.with_candidate(change)
        await self._changes.save(
            proposed if self._in_a_run(channel) else before.changed(change, self._store.keep), model
        )
        if await self._served.promote(channel, model):
            await self._changes.record_promotion(channel)
            return RoundResult("promoted", change.reason, model.id)
        if self._store.history(channel) != proposed:
            await self._changes.save_or_keep_in_memory(proposed)
        self._retrainer.candidate_pending(channel, model.file, time.monotonic())
        self._waiting[channel] = change
        return RoundResult(WAITING, change.reason, model.id)

    def _in_a_run(self, channel: str) -> bool:
        """Whether the channel is in a run that its active model can serve."""
        traffic, active = self._totals.channels.get(channel), self._served.channels[channel].active
        if not (traffic and traffic.layout and active) or traffic.run is None:
            return False
        return layout_mismatch(traffic.layout, active.file.info, active.id) is None

    async def _lock_and_end_wait(self, channel: str) -> None:
        async with self._changes.locked(channel):
            await self._end_wait(channel)

    async def _end_wait(self, channel: str) -> None:
        """Withdraw the channel's waiting candidate unless it has taken over, and record the outcome."""
        if (candidate := self._waiting.pop(channel, None)) is None:
            return
        await self._served.withdraw(channel)
        await self._changes.record_promotion(channel)
        history, pending = self._store.history(channel), self._retrainer.pending(channel) == candidate.model
        if any(each.model == candidate.model and each.by == "retrainer" for each in history.changes):
            self._record(channel, RoundResult("promoted", candidate.reason, candidate.model))
        elif history.held and pending and history.candidate == candidate:
            self._record(channel, RoundResult("proposed", candidate.reason, candidate.model))
        else:
            self._record(channel, RoundResult("rejected", "it was withdrawn before the next run", candidate.model))
            if history.candidate == candidate:
                await self._changes.save_or_keep_in_memory(history.with_candidate(None))
            if pending:
                self._retrainer.candidate_pending(channel, None, time.monotonic())

    def _dismiss(self, channel: str, result: RoundResult) -> RoundResult:
        self._retrainer.candidate_pending(channel, None, time.monotonic())
        return result

    def _record(self, channel: str, result: RoundResult) -> None:
        rounds = self.rounds[channel]
        rounds.last = str(result)
        if result.outcome != WAITING:
            rounds.outcomes[result.outcome] += 1
        level = logging.WARNING if result.outcome == "failed" else logging.INFO
        log.log(level, "channel %s: retraining: %s", channel, result)
