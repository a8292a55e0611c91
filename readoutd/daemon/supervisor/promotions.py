"""What becomes of the retrainer's candidates: promoted at once, at the next run, or only proposed."""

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
    """How a round ended. ``outcome`` is one of the snapshot's `OUTCOMES`, or `WAITING` until it is known."""

    outcome: str
    reason: str
    model: str | None = None

    def __str__(self) -> str:
        what = "waits for the next run" if self.outcome == WAITING else self.outcome
        return f"model {self.model} {what}: {self.reason}" if self.model else f"{what}: {self.reason}"


@dataclass
class RoundCounts:
    """One channel's retraining rounds: how many ended in which way, and who waits for the one that was asked for."""

    outcomes: Counter[str] = field(default_factory=Counter)
    last: str | None = None
    listeners: list[asyncio.Future[RoundResult]] = field(default_factory=list)


class Promotions:
    def __init__(
        self,
        config: Config,
        retrainer: Retrainer,
        changes: ModelChanges,
        checker: ModelChecker,
        serving: ServedModels,
        ledger: TrafficTotals,
        tasks: Tasks,
    ) -> None:
        self._config, self._retrainer, self._changes, self._checker = config, retrainer, changes, checker
        self._serving, self._ledger, self._tasks, self._store = serving, ledger, tasks, changes.store
        self.rounds: defaultdict[str, RoundCounts] = defaultdict(RoundCounts)
        self._waiting: dict[str, ModelChange] = {}

    async def step(self) -> None:
        """Act on the retrainer's verdicts, and on what has happened to the candidates that wait."""
        for verdict in self._retrainer.step(time.monotonic()):
            listeners = []
            if verdict.requested:
                rounds = self.rounds[verdict.channel]
                listeners, rounds.listeners = rounds.listeners, []
            ending = RoundResult("failed", "internal error; see the daemon's log")
            try:
                better = verdict.outcome == "better"
                ending = await self._consider(verdict) if better else RoundResult(verdict.outcome, verdict.reason)
            finally:
                for listener in listeners:
                    if not listener.done():
                        listener.set_result(ending)
            self._note(verdict.channel, ending)
        for channel, candidate in list(self._waiting.items()):
            if self._retrainer.pending(channel) != candidate.model or not self._serving.slots[channel].waiting:
                await self._settle(channel)

    def model_changed(self, channel: str) -> None:
        """A waiting candidate that has taken over is stored without delay."""
        if channel in self._waiting:
            self._tasks.start(self._changes.settle(channel))

    async def retrain(self, channel: str, *, wait: bool) -> dict[str, Any]:
        await self._changes.require_known(channel)
        self._retrainer.request(channel, time.monotonic())
        ending = RoundResult("started", "the operator asked")
        if wait:
            self.rounds[channel].listeners.append(listener := asyncio.get_running_loop().create_future())
            ending = await listener
        return {"channel": channel} | asdict(ending)

    async def release(self, channel: str) -> dict[str, Any]:
        """End a hold. A candidate that was only proposed because of it is promoted."""
        await self._changes.require_known(channel)
        async with self._changes.changing(channel):
            before = self._store.history(channel)
            if before.held:
                await self._changes.save(before.holding(False))
                log.info("channel %s: released", channel)
                candidate = before.candidate
                if candidate and self._may_promote(channel) and self._retrainer.pending(channel) == candidate.model:
                    self._note(channel, await self._promote_proposal(channel, candidate))
            active = self._store.history(channel).active
        return {"channel": channel, "model": active, "previous": before.active, "held": False}

    async def _consider(self, verdict: RoundReport) -> RoundResult:
        channel = verdict.channel
        assert verdict.content is not None
        try:
            async with (
                self._checker.checked(verdict.content, "the candidate") as model,
                self._changes.changing(channel),
            ):
                await self._end_wait(channel)
                self._changes.require_speed(channel, model)
                active = self._store.history(channel).active
                if active != verdict.replaces or active == model.id:
                    return self._drop(
                        channel, RoundResult("rejected", f"{verdict.reason}; but the model changed meanwhile")
                    )
                change = change_to(model, "retrainer", verdict.reason).model_copy(update={"fidelity": verdict.fidelity})
                if self._may_promote(channel):
                    return await self._promote(channel, model, change)
                await self._changes.save(self._store.history(channel).proposing(change), model)
                self._retrainer.candidate_pending(channel, model.file, time.monotonic())
                return RoundResult("proposed", verdict.reason, model.id)
        except (ModelError, DaemonError) as error:
            return self._drop(channel, RoundResult("failed", f"{verdict.reason}; but {error}"))

    def _may_promote(self, channel: str) -> bool:
        return self._config.channel(channel).retrain == "auto" and not self._store.history(channel).held

    async def _promote_proposal(self, channel: str, candidate: ModelChange) -> RoundResult:
        try:
            async with self._changes.stored(candidate.model) as model:
                return await self._promote(channel, model, candidate.now())
        except (ModelError, DaemonError) as error:
            return self._drop(channel, RoundResult("failed", str(error)))

    async def _promote(self, channel: str, model: CheckedModel, change: ModelChange) -> RoundResult:
        """Only the shot loop knows for sure whether a run is going on. The store is told our guess beforehand."""
        await self._ledger.catch_up()
        before = self._store.history(channel)
        proposed = before.proposing(change)
        await self._changes.save(
            proposed if self._in_a_run(channel) else before.changed(change, self._store.keep), model
        )
        if await self._serving.promote(channel, model):
            await self._changes.record_promotion(channel)
            return RoundResult("promoted", change.reason, model.id)
        if self._store.history(channel) != proposed:
            await self._changes.save_or_remember(proposed)
        self._retrainer.candidate_pending(channel, model.file, time.monotonic())
        self._waiting[channel] = change
        return RoundResult(WAITING, change.reason, model.id)

    def _in_a_run(self, channel: str) -> bool:
        """In one that the active model can serve."""
        traffic, active = self._ledger.channels.get(channel), self._serving.slots[channel].active
        if not (traffic and traffic.layout and active) or traffic.run is None:
            return False
        return layout_mismatch(traffic.layout, active.file.info, active.id) is None

    async def _settle(self, channel: str) -> None:
        async with self._changes.changing(channel):
            await self._end_wait(channel)

    async def _end_wait(self, channel: str) -> None:
        """Count how a candidate's wait has ended, and end it if it has not."""
        if (candidate := self._waiting.pop(channel, None)) is None:
            return
        await self._serving.withdraw(channel)
        await self._changes.record_promotion(channel)
        history, pending = self._store.history(channel), self._retrainer.pending(channel) == candidate.model
        if any(each.model == candidate.model and each.by == "retrainer" for each in history.changes):
            self._note(channel, RoundResult("promoted", candidate.reason, candidate.model))
        elif history.held and pending and history.candidate == candidate:
            self._note(channel, RoundResult("proposed", candidate.reason, candidate.model))
        else:
            self._note(channel, RoundResult("rejected", "it was withdrawn before the next run", candidate.model))
            if history.candidate == candidate:
                await self._changes.save_or_remember(history.proposing(None))
            if pending:
                self._retrainer.candidate_pending(channel, None, time.monotonic())

    def _drop(self, channel: str, ending: RoundResult) -> RoundResult:
        self._retrainer.candidate_pending(channel, None, time.monotonic())
        return ending

    def _note(self, channel: str, ending: RoundResult) -> None:
        rounds = self.rounds[channel]
        rounds.last = str(ending)
        if ending.outcome != WAITING:
            rounds.outcomes[ending.outcome] += 1
        level = logging.WARNING if ending.outcome == "failed" else logging.INFO
        log.log(level, "channel %s: retraining: %s", channel, ending)
