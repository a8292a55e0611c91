"""The operator's changes of model. Each is checked, then stored, then served, and acknowledged last."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Literal

from readoutd.daemon.frame_layout import layout_mismatch
from readoutd.daemon.ipc.scheduling import background_threads
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.history import ModelChange, ModelHistory
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.traffic_totals import TrafficTotals
from readoutd.errors import DaemonError, ModelError
from readoutd.units import format_time

LIVE_SECONDS = 600.0
"""A channel's frames count as live for this long after the last."""
_SHORTEST_ID = 4

log = logging.getLogger(__name__)


def change_to(model: CheckedModel, by: Literal["operator", "retrainer", "store"], reason: str) -> ModelChange:
    info = model.file.info
    return ModelChange(
        time=time.time(), model=model.id, method=info.method, by=by, reason=reason, fidelity=info.confusion.fidelity
    )


class ModelChanges:
    """One change at a time on a channel, and one write at a time to the store."""

    def __init__(
        self, config: Config, store: ModelStore, checker: ModelChecker, serving: ServedModels, ledger: TrafficTotals
    ) -> None:
        self._config, self._checker, self._serving, self._ledger = config, checker, serving, ledger
        self.store = store
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._disk = background_threads(1, "store")

    async def push(self, channel: str, content: bytes, name: str, *, hold: bool, force: bool) -> dict[str, Any]:
        self._require_room(channel)
        async with self._checker.checked(content, name) as model:
            change = change_to(model, "operator", f"pushed {name}")
            return await self._swap(
                channel, model, lambda history: history.changed(change, self.store.keep), hold, force
            )

    async def activate(self, channel: str, model: str, *, force: bool) -> dict[str, Any]:
        self._require_room(channel)
        async with self.stored(self._complete(model)) as checked:
            change = change_to(checked, "operator", "activated")
            candidate = self.store.history(channel).candidate
            if candidate and candidate.model == checked.id:
                reason = f"activated the retrainer's candidate: {candidate.reason}"
                change = change.model_copy(update={"reason": reason, "fidelity": candidate.fidelity})
            return await self._swap(
                channel, checked, lambda history: history.changed(change, self.store.keep), True, force
            )

    async def rollback(self, channel: str, *, force: bool) -> dict[str, Any]:
        await self.require_known(channel)
        await self.settle(channel)
        before = self.store.history(channel)
        if not before.earlier:
            raise DaemonError(f"channel {channel} has no earlier model to roll back to; push or activate one")

        def rolled_back(history: ModelHistory) -> ModelHistory:
            if history.changes != before.changes:
                raise DaemonError(f"channel {channel}: the model has just changed; look at `model list` and try again")
            return history.rolled_back(change_to(model, "operator", f"rolled back from {history.active}"))

        async with self.stored(before.earlier[-1]) as model:
            return await self._swap(channel, model, rolled_back, True, force)

    @asynccontextmanager
    async def stored(self, model_id: str) -> AsyncIterator[CheckedModel]:
        """A model from the store, checked."""
        content = await asyncio.get_running_loop().run_in_executor(self._disk, self.store.read, model_id)
        async with self._checker.checked(content, f"stored model {model_id}") as model:
            yield model

    @asynccontextmanager
    async def changing(self, channel: str) -> AsyncIterator[None]:
        """The sole right to change a channel, whose history is up to date with the shot loop."""
        async with self._locks[channel]:
            await self.record_promotion(channel)
            yield

    async def settle(self, channel: str) -> None:
        async with self.changing(channel):
            pass

    async def record_promotion(self, channel: str) -> None:
        """Store that a waiting candidate has taken over, if one has. It is serving, so the disk cannot undo it."""
        history, active = self.store.history(channel), self._serving.slots[channel].active
        if active and history.candidate and history.candidate.model == active.id != history.active:
            promoted = history.changed(history.candidate.now(), self.store.keep)
            await self.save_or_remember(promoted)

    async def save(self, history: ModelHistory, model: CheckedModel | None = None) -> None:
        models = {model.id: model.file.content} if model else None
        await asyncio.get_running_loop().run_in_executor(self._disk, self.store.save, history, models)

    async def save_or_remember(self, history: ModelHistory) -> None:
        try:
            await self.save(history)
        except DaemonError as error:
            log.error("channel %s: a restart would forget its last change: %s", history.channel, error)
            await asyncio.get_running_loop().run_in_executor(self._disk, self.store.remember, history)

    async def require_known(self, channel: str) -> None:
        await self._ledger.catch_up()  # its first frame may be a moment old
        if channel not in (known := self.channels()):
            listed = ", ".join(sorted(known)[:20]) or "none"
            raise DaemonError(f"there is no channel {channel}; this daemon has {listed}")

    def require_speed(self, channel: str, model: CheckedModel) -> None:
        policy, cost = self._config.channel(channel), model.costs.call + model.costs.shot
        if cost > (budget := policy.budget + policy.shot_budget):
            raise ModelError(
                f"channel {channel}: model {model.id} is too slow: one shot takes {format_time(cost)}, "
                f"but the budget is {format_time(budget)}; use a faster model or raise --budget"
            )

    def channels(self) -> set[str]:
        return {*self.store.histories, *self._ledger.channels, *self._config.channels}

    def close(self) -> None:
        self._disk.shutdown()

    async def _swap(
        self, channel: str, model: CheckedModel, amend: Callable[[ModelHistory], ModelHistory], hold: bool, force: bool
    ) -> dict[str, Any]:
        self.require_speed(channel, model)
        await self._ledger.catch_up()
        if not force:
            self._require_fit(channel, model)
        async with self.changing(channel):
            waiting = self._serving.slots[channel].waiting
            await self._serving.withdraw(channel)
            await self.record_promotion(channel)
            before = self.store.history(channel)
            try:
                history = amend(before).holding(hold or before.held)
                await self.save(history, model)
            except DaemonError:
                if waiting and before.candidate:
                    await self._serving.promote(channel, waiting)
                raise
            await self._serving.activate(channel, model)
        if history.active != before.active:
            log.info("channel %s: serving model %s (%s)", channel, model.id, history.changes[-1].reason)
        return {"channel": channel, "model": model.id, "previous": before.active, "held": history.held}

    def _require_fit(self, channel: str, model: CheckedModel) -> None:
        traffic = self._ledger.channels.get(channel)
        if not (traffic and traffic.layout and traffic.last_arrival):
            return
        problem = layout_mismatch(traffic.layout, model.file.info, model.id)
        if problem and time.monotonic() - traffic.last_arrival <= LIVE_SECONDS:
            raise ModelError(
                f"channel {channel}: the live frames have {problem}; give --force if they are about to change"
            )

    def _require_room(self, channel: str) -> None:
        known, limit = self.channels(), self._config.limits.channels
        if channel not in known and len(known) >= limit:
            raise DaemonError(f"channel {channel}: the daemon has its limit of {limit} channels; raise limits.channels")

    def _complete(self, prefix: str) -> str:
        """The one stored id that begins so."""
        found = sorted(model for model in self.store.models() if model.startswith(prefix.lower()))
        if not found or len(prefix) < _SHORTEST_ID:
            raise DaemonError(f"there is no stored model {prefix!r}; give an id from `readoutd model list`")
        if len(found) > 1:
            raise DaemonError(f"{prefix!r} could be {' or '.join(found)}; give more of the id")
        return found[0]
