"""Changes of model. The operator's are checked, then stored, then served; the shot loop's own are stored after."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Literal, TypeVar

from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.frame_layout import FrameLayout, layout_mismatch
from readoutd.daemon.ipc.scheduling import background_threads
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.history import ModelChange, ModelHistory
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.traffic_totals import TrafficTotals
from readoutd.errors import DaemonError, ModelError
from readoutd.model.check.description import ShotDescription
from readoutd.units import format_time

LIVE_SECONDS = 600.0
"""A channel's frames count as live for this long after the last."""
_Result = TypeVar("_Result")

log = logging.getLogger(__name__)


def change_to(model: CheckedModel, by: Literal["operator", "retrainer", "store"], reason: str) -> ModelChange:
    """The history entry for a change to this model, dated now and with the model's held-out fidelity."""
    info = model.file.info
    return ModelChange(
        time=time.time(), model=model.id, method=info.method, by=by, reason=reason, fidelity=info.confusion.fidelity
    )


def after_choice(history: ModelHistory, event: ChoiceEvent, model: CheckedModel, keep: int) -> ModelHistory:
    """A channel's history after a step that the shot loop took by itself."""
    candidate = history.candidate if history.candidate and history.candidate.model == event.model else None
    if event.kind in ("promoted", "returned"):
        change = candidate.now() if candidate else change_to(model, "retrainer", f"went back to it: {event.reason}")
        history = history.chosen(change, keep)
    elif event.kind == "withdrawn" and candidate:
        history = history.with_candidate(None)
    return history.with_unconfirmed(event.unconfirmed)


class ModelChanges:
    """Carries out changes of model, one at a time on a channel and with one write at a time to the store."""

    def __init__(
        self, config: Config, store: ModelStore, checker: ModelChecker, served: ServedModels, totals: TrafficTotals
    ) -> None:
        self._config, self._checker, self._served, self._totals = config, checker, served, totals
        self.store = store
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._disk = background_threads(1, "store")
        self._loops_seen = 1

    async def push(self, channel: str, content: bytes, name: str, *, hold: bool, force: bool) -> dict[str, Any]:
        """Check, store and serve a model file. ``force`` admits a model that does not fit the live frames."""
        self._require_room(channel)
        async with self._checker.checked(content, name) as model:
            change = change_to(model, "operator", f"pushed {name}")
            return await self._swap(
                channel, model, lambda history: history.changed(change, self.store.keep), hold, force
            )

    async def calibrate(self, channel: str, model: CheckedModel, reason: str) -> dict[str, Any]:
        """Store and serve the model of a client's calibration, whatever the frames before it were like."""

        def calibrated(history: ModelHistory) -> ModelHistory:
            self.require_unheld(channel)
            return history.changed(change_to(model, "operator", reason), self.store.keep).with_candidate(None)

        return await self._swap(channel, model, calibrated, False, True, "calibrate")

    async def activate(self, channel: str, model: str, *, force: bool) -> dict[str, Any]:
        """Serve a stored model, given by its id or the start of it, and hold the channel."""
        self._require_room(channel)
        async with self.stored(await self._on_disk(self.store.lookup.resolve, model)) as checked:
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

    async def confirm(self, channel: str) -> dict[str, Any]:
        """Believe the channel's active model, if it was suspect only for want of confirmation."""
        await self.require_known(channel)
        async with self.locked(channel):
            await self._served.confirm(channel)
        history = self.store.history(channel)
        return {"channel": channel, "model": history.active, "previous": history.active, "held": history.held}

    async def pull(self, model: str) -> dict[str, Any]:
        """A stored model's file, and where and when it served. ``model`` is its id, or the start of that."""
        return await self._on_disk(self.store.lookup.pull, model)

    @asynccontextmanager
    async def stored(self, model_id: str) -> AsyncIterator[CheckedModel]:
        """Read a model from the store and check it, as `ModelChecker.checked` does."""
        content = await self._on_disk(self.store.read, model_id)
        async with self._checker.checked(content, f"stored model {model_id}") as model:
            yield model

    @asynccontextmanager
    async def locked(self, channel: str) -> AsyncIterator[FrameLayout | None]:
        """Lock a channel against other changes, the shot loop's too, with its history up to date before and after.

        Yields the layout of its last frame, if the shot loop knows it.
        """
        async with self._locks[channel]:
            try:
                layout = await self._served.hold(channel, self.store.history(channel).held, paused=True)
                await self._record_choices(channel)
                yield layout
            except Exception:  # not a cancellation, which comes when no shot loop is left to answer
                await self._served.hold(channel, self.store.history(channel).held)
                raise
            await self._served.hold(channel, self.store.history(channel).held)
            await self._record_choices(channel)

    async def sync_history(self, channel: str) -> None:
        """Bring a channel's history up to date with the shot loop, after any change that is under way."""
        async with self._locks[channel]:
            await self._record_choices(channel)

    async def current_history(self, channel: str) -> ModelHistory:
        """A channel's history, once it has the model that serves: the shot loop's choices are stored afterwards."""
        if (active := self._served.channels[channel].active) and active.id != self.store.history(channel).active:
            await self.sync_history(channel)
        return self.store.history(channel)

    async def save(self, history: ModelHistory, *models: CheckedModel) -> None:
        """Write a channel's history, and the files of these models, on the store's thread."""
        contents = {model.id: model.file.content for model in models}
        if (loops := self._served.loops) > self._loops_seen:
            await self._on_disk(self.store.keep_candidates)
            self._loops_seen = loops
        await self._on_disk(self.store.save, history, contents)

    async def save_drift(self, channel: str) -> None:
        """Write the last drift that the shot loop has reported for the channel's active model."""
        async with self._locks[channel]:
            await self._record_choices(channel)
            history, models = self.store.history(channel), self._served.channels[channel]
            if models.active and models.active.id == history.active:
                await self.save(history.with_drift(models.drift))

    async def save_description(self, model: str, description: ShotDescription) -> None:
        content = description.model_dump_json().encode()
        await self._on_disk(self.store.save_description, model, content)

    async def require_known(self, channel: str) -> None:
        """Raise `DaemonError` unless the channel is among `channels`."""
        await self._totals.catch_up()  # its first frame may be a moment old
        if channel not in (known := self.channels()):
            listed = ", ".join(sorted(known)[:20]) or "none"
            raise DaemonError(f"there is no channel {channel}; this daemon has {listed}")

    def require_unheld(self, channel: str) -> None:
        """Raise `DaemonError` if the channel is held, or is new and has no room."""
        self._require_room(channel)
        if (history := self.store.history(channel)).held:
            raise DaemonError(
                f"channel {channel} is held on model {history.active}, so a calibration may not change it; "
                f"end the hold with `readoutd model release {channel}`"
            )

    def require_speed(self, channel: str, model: CheckedModel) -> None:
        """Raise `ModelError` if the model cannot label a frame of one shot within the channel's budget."""
        settings, cost = self._config.channel(channel), model.timing.call + model.timing.shot
        if cost > (budget := settings.budget + settings.shot_budget):
            raise ModelError(
                f"channel {channel}: model {model.id} is too slow: one shot takes {format_time(cost)}, "
                f"but the budget is {format_time(budget)}; use a faster model or raise --budget"
            )

    def is_free(self, channel: str) -> bool:
        """Whether the daemon may change the channel's model by itself, rather than only propose one."""
        return self._config.channel(channel).retrain == "auto" and not self.store.history(channel).held

    def channels(self) -> set[str]:
        """The names of all channels that have a history, traffic or a table in the configuration."""
        return {*self.store.histories, *self._totals.channels, *self._config.channels}

    def close(self) -> None:
        self._disk.shutdown()

    async def _on_disk(self, call: Callable[..., _Result], *arguments: object) -> _Result:
        """Make a call on the store's thread."""
        return await asyncio.get_running_loop().run_in_executor(self._disk, call, *arguments)

    async def _swap(
        self,
        channel: str,
        model: CheckedModel,
        amend: Callable[[ModelHistory], ModelHistory],
        hold: bool,
        force: bool,
        action: str = "activate",
    ) -> dict[str, Any]:
        self.require_speed(channel, model)
        async with self.locked(channel) as layout:
            # A report stalls frames, and is needed only to learn whether those that do not fit are still live.
            if layout is None or layout_mismatch(layout, model.file.info, model.id):
                await self._totals.catch_up()
                if not force:
                    self._require_fit(channel, model)
            before = self.store.history(channel)
            history = amend(before).with_held(hold or before.held).with_unconfirmed(None).with_drift(None)
            await self.save(history, model)
            await self._served.send(action, channel, model)
        if history.active != before.active:
            log.info("channel %s: serving model %s (%s)", channel, model.id, history.changes[-1].reason)
        return {"channel": channel, "model": model.id, "previous": before.active, "held": history.held}

    async def _record_choices(self, channel: str) -> None:
        """Store what the shot loop has chosen by itself. That is serving, so a write that fails does not undo it."""
        models = self._served.channels[channel]
        events, models.unrecorded = models.unrecorded, []
        history = before = self.store.history(channel)
        for event, model in events:
            history = after_choice(history, event, model, self.store.keep)
            if event.kind == "returned":
                log.warning("channel %s: serving model %s (%s)", channel, model.id, history.changes[-1].reason)
        if history == before:
            return
        try:
            await self.save(history, *{model for event, model in events if event.changes_model})
        except DaemonError as error:
            log.error("channel %s: a restart would forget its last change: %s", channel, error)
            await self._on_disk(self.store.keep_in_memory, history)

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
