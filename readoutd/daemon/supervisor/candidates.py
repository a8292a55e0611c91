"""The retrainer's candidates: store each, offer it to the shot loop, and count what becomes of it."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from readoutd.daemon.retrain.job import is_quick
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.retrain.round_report import RoundReport
from readoutd.daemon.store.history import ModelChange
from readoutd.daemon.supervisor.model_changes import ModelChanges, change_to
from readoutd.daemon.supervisor.model_checker import ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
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
        what = "waits for the next run, or for shots that it fits" if self.outcome == WAITING else self.outcome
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


class Candidates:
    """Passes the retrainer's candidates on, and counts the outcomes. Whether one serves is the shot loop's choice."""

    def __init__(
        self, retrainer: Retrainer, changes: ModelChanges, checker: ModelChecker, served: ServedModels
    ) -> None:
        self._retrainer, self._changes, self._checker = retrainer, changes, checker
        self._served, self._store = served, changes.store
        self.rounds: defaultdict[str, RoundCounts] = defaultdict(RoundCounts)
        self._waiting: dict[str, ModelChange] = {}
        self._has_result = asyncio.Event()

    async def wait_for_work(self, timeout: float) -> None:
        """Return as soon as a fit has ended, or else after ``timeout`` seconds."""
        self._retrainer.on_result = partial(asyncio.get_running_loop().call_soon_threadsafe, self._has_result.set)
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._has_result.wait()
        self._has_result.clear()

    async def step(self) -> None:
        """Act on the retrainer's reports, and on what has happened to the candidates that wait."""
        reports = self._retrainer.step(time.monotonic(), self._changes.is_free)
        if self._retrainer.trainer_pid:
            self._checker.prepare()
        errors = await asyncio.gather(*map(self._act_on, reports), return_exceptions=True)
        for channel in list(self._waiting):
            self._end_wait(channel)
        await self._renew_stale_candidates()
        for error in filter(None, errors):
            raise error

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
        """End a hold. A candidate that was only proposed because of it may take over."""
        await self._changes.require_known(channel)
        async with self._changes.locked(channel):
            before = self._store.history(channel)
            if before.held:
                await self._changes.save(before.with_held(False))
                log.info("channel %s: released", channel)
        is_stale = before.candidate and before.candidate.model == self._served.channels[channel].stale_candidate
        if before.held and before.candidate and not is_stale and self._changes.is_free(channel):
            self._record(channel, self._outcome(channel, before.candidate))
        active = self._store.history(channel).active
        return {"channel": channel, "model": active, "previous": before.active, "held": False}

    async def _act_on(self, report: RoundReport) -> None:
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

    async def _renew_stale_candidates(self) -> None:
        """Let a candidate from before a restart take over between runs, if the active model is a quick one."""
        for channel, models in list(self._served.channels.items()):
            if not (models.stale_candidate and models.active and is_quick(models.active.file)):
                continue
            async with self._changes.locked(channel):
                model, change = models.candidate, self._store.history(channel).candidate
                is_stale, models.stale_candidate = not models.fresh_candidate, None
                if model and change and is_stale:
                    await self._served.send("offer", channel, model)
                    self._waiting[channel] = change

    async def _handle_candidate(self, report: RoundReport) -> RoundResult:
        channel = report.channel
        assert report.content is not None
        try:
            async with (
                self._checker.checked(report.content, "the candidate") as model,
                self._changes.locked(channel),
            ):
                self._changes.require_speed(channel, model)
                history = self._store.history(channel)
                if history.active != report.replaces or history.active == model.id:
                    return self._dismiss(
                        channel, RoundResult("rejected", f"{report.reason}; but the model changed meanwhile")
                    )
                change = change_to(model, "retrainer", report.reason).model_copy(update={"fidelity": report.fidelity})
                await self._changes.save(history.with_candidate(change), model)
                self._end_wait(channel)
                await self._served.send("offer", channel, model)
        except (ModelError, DaemonError) as error:
            return self._dismiss(channel, RoundResult("failed", f"{report.reason}; but {error}"))
        return self._outcome(channel, change)

    def _outcome(self, channel: str, candidate: ModelChange) -> RoundResult:
        """What has become of a candidate so far. One that waits is looked at again in each `step`."""
        history = self._store.history(channel)
        self._waiting.pop(channel, None)
        if any(each.reason == candidate.reason and each.model == candidate.model for each in history.changes):
            return RoundResult("promoted", candidate.reason, candidate.model)
        if history.candidate != candidate:
            return RoundResult(
                "rejected", f"{candidate.reason}; but it was withdrawn before it served", candidate.model
            )
        if not self._changes.is_free(channel):
            return RoundResult("proposed", candidate.reason, candidate.model)
        self._waiting[channel] = candidate
        return RoundResult(WAITING, candidate.reason, candidate.model)

    def _end_wait(self, channel: str) -> None:
        """Record the outcome of the channel's waiting candidate, if there is one by now."""
        if channel in self._waiting and (result := self._outcome(channel, self._waiting[channel])).outcome != WAITING:
            self._record(channel, result)

    def _dismiss(self, channel: str, result: RoundResult) -> RoundResult:
        self._retrainer.candidate_lost(channel, time.monotonic())
        return result

    def _record(self, channel: str, result: RoundResult) -> None:
        rounds = self.rounds[channel]
        rounds.last = str(result)
        if result.outcome != WAITING:
            rounds.outcomes[result.outcome] += 1
        level = logging.WARNING if result.outcome == "failed" else logging.INFO
        log.log(level, "channel %s: retraining: %s", channel, result)
