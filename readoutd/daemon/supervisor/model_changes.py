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
    """The history entry for a change to this model, dated now and with the model's held-out fidelity."""
    info = model.file.info
    return ModelChange(
        time=time.time(), model=model.id, method=info.method, by=by, reason=reason, fidelity=info.confusion.fidelity
    )


class ModelChanges:
    """Carries out changes of model, one at a time on a channel and with one write at a time to the store."""

    def __init__(
        self, config: Config, store: ModelStore, checker: ModelChecker, served: ServedModels, totals: TrafficTotals
    ) -> None:
        self._config, self._checker, self._served, self._totals = config, checker, served, totals
        self.store = store
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._disk = background_threads(1, "store")

    async def push(self, channel: str, content: bytes, name: str, *, hold: bool, force: bool) -> dict[str, Any]:
        """Check, store and serve a model file. ``force`` admits a model that does not fit the live frames."""
        self._require_room(channel)
        async with self._checker.checked(content, name) as model:
            change = change_to(model, "operator", f"pushed {name}")
            return await self._swap(
                channel, model, lambda history: history.changed(change, self.store.keep), hold, force
            )

    async def activate(self, channel: str, model: str, *, force: bool) -> dict[str, Any]:
        """Serve a stored model, given by its id or the start of it, and hold the channel."""
        self._require_room(channel)
        async with self.stored(self._resolve_id(model)) as checked:
            change = change_to(checked, "operator", "activated")
            candidate = self.store.history(channel).candidate
            if candidate and candidate.model == checked.id:
                reason = f"activated the retrainer's candidate: {candidate.reason}"
                change = change.model_copy(update={"reason": reason, "fidelity": candidate.fidelity})
            return await self._swap(
                channel, checked, lambda history: history.changed(change, self.store.keep), True, force
            )

    async def rollback(self, channel: str, *, force: bool) -> dict[str, Any]:
        """Serve the model before the active one, and hold the channel."""
        await self.require_known(channel)
        await self.sync_history(channel)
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
        """Read a model from the store and check it, as `ModelChecker.checked` does."""
        content = await asyncio.get_running_loop().run_in_executor(self._disk, self.store.read, model_id)
        async with self._checker.checked(content, f"stored model {model_id}") as model:
            yield model

    @asynccontextmanager
    async def locked(self, channel: str) -> AsyncIterator[None]:
        """Lock a channel against other changes, and bring its history up to date with the shot loop."""
        async with self._locks[channel]:
            await self.record_promotion(channel)
            yield

    async def sync_history(self, channel: str) -> None:
        """Bring a channel's history up to date with the shot loop, after any change that is under way."""
        async with self.locked(channel):
            pass

    async def record_promotion(self, channel: str) -> None:
        """Store that a waiting candidate has taken over, if one has.

        The candidate is already serving, so a write that fails does not undo the change.
        """
        history, active = self.store.history(channel), self._served.channels[channel].active
        if active and history.candidate and history.candidate.model == active.id != history.active:
            promoted = history.changed(history.candidate.now(), self.store.keep)
            await self.save_or_keep_in_memory(promoted)

    async def save(self, history: ModelHistory, model: CheckedModel | None = None) -> None:
        """Write a channel's history, and the file of its new model if one is given, on the store's thread."""
        models = {model.id: model.file.content} if model else None
        await asyncio.get_running_loop().run_in_executor(self._disk, self.store.save, history, models)

    async def save_or_keep_in_memory(self, history: ModelHistory) -> None:
        """Write a channel's history. If that fails, log the error and keep the history in memory."""
        try:
            await self.save(history)
        except DaemonError as error:
            log.error("channel %s: a restart would forget its last change: %s", history.channel, error)
            await asyncio.get_running_loop().run_in_executor(self._disk, self.store.keep_in_memory, history)

    async def require_known(self, channel: str) -> None:
        """Raise `DaemonError` unless the channel is among `channels`."""
        await self._totals.catch_up()  # its first frame may be a moment old
        if channel not in (known := self.channels()):
            listed = ", ".join(sorted(known)[:20]) or "none"
            raise DaemonError(f"there is no channel {channel}; this daemon has {listed}")

    def require_speed(self, channel: str, model: CheckedModel) -> None:
        """Raise `ModelError` if the model cannot label a frame of one shot within the channel's budget."""
        settings, cost = self._config.channel(channel), model.timing.call + model.timing.shot
        if cost > (budget := settings.budget + settings.shot_budget):
            raise ModelError(
                f"channel {channel}: model {model.id} is too slow: one shot takes {format_time(cost)}, "
                f"but the budget is {format_time(budget)}; use a faster model or raise --budget"
            )

    def channels(self) -> set[str]:
        """The names of all channels that have a history, traffic or a table in the configuration."""
        return {*self.store.histories, *self._totals.channels, *self._config.channels}

    def close(self) -> None:
        self._disk.shutdown()

    async def _swap(
        self, channel: str, model: CheckedModel, amend: Callable[[ModelHistory], ModelHistory], hold: bool, force: bool
    ) -> dict[str, Any]:
        self.require_speed(channel, model)
        await self._totals.catch_up()
        if not force:
            self._require_fit(channel, model)
        async with self.locked(channel):
            waiting = self._served.channels[channel].waiting
            await self._served.withdraw(channel)
            await self.record_promotion(channel)
            before = self.store.history(channel)
            try:
                history = amend(before).with_held(hold or before.held)
                await self.save(history, model)
            except DaemonError:
                if waiting and before.candidate:
                    await self._served.promote(channel, waiting)
                raise
            await self._served.activate(channel, model)
        if history.active != before.active:
            log.info("channel %s: serving model %s (%s)", channel, model.id, history.changes[-1].reason)
        return {"channel": channel, "model": model.id, "previous": before.active, "held": history.held}

    def _require_fit(self, channel: str, model: CheckedModel) -> None:
        traffic = self._totals.channels.get(channel)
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

    def _resolve_id(self, prefix: str) -> str:
        """The id of the one stored model that starts with this prefix."""
        found = sorted(model for model in self.store.models() if model.startswith(prefix.lower()))
        if not found or len(prefix) < _SHORTEST_ID:
            raise DaemonError(f"there is no stored model {prefix!r}; give an id from `readoutd model list`")
        if len(found) > 1:
            raise DaemonError(f"{prefix!r} could be {' or '.join(found)}; give more of the id")
        return found[0]
