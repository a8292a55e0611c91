"""Which models the shot loop has. This keeps them there through the deaths of shot loops and of workers."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopEnded, LoopProcess
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker, WorkerProcess
from readoutd.daemon.supervisor.tasks import Tasks, pauses
from readoutd.errors import ModelError

log = logging.getLogger(__name__)


@dataclass
class ChannelModels:
    """One channel's models. waiting: takes over at the next run. incoming: ordered, and not yet acknowledged."""

    active: CheckedModel | None = None
    waiting: CheckedModel | None = None
    incoming: CheckedModel | None = None

    def find(self, model: str) -> CheckedModel | None:
        return next((each for each in (self.incoming, self.waiting, self.active) if each and each.id == model), None)


class ServedModels:
    """``changed`` is called with a channel and its new model, in order with the shot loop's other messages."""

    def __init__(
        self, loop: CurrentLoop, checker: ModelChecker, tasks: Tasks, changed: Callable[[str, CheckedModel], None]
    ) -> None:
        self._loop, self._checker, self._tasks, self._changed = loop, checker, tasks, changed
        self.slots: defaultdict[str, ChannelModels] = defaultdict(ChannelModels)
        self.worker_restarts = 0
        self._worker_pids: set[int] = set()

    def start_with(self, channel: str, model: CheckedModel) -> None:
        """Before the first shot loop opens."""
        self.slots[channel].active = model
        self._changed(channel, model)

    async def activate(self, channel: str, model: CheckedModel) -> None:
        """Returns when the model is serving."""
        slot = self.slots[channel]
        slot.incoming = model
        try:
            await self._deliver("activate", channel, model)
        finally:
            slot.incoming = None

    async def promote(self, channel: str, model: CheckedModel) -> bool:
        """Returns whether the model is serving. If not, it takes over when the channel's run ends."""
        slot = self.slots[channel]
        slot.waiting = model
        await self._deliver("promote", channel, model)
        return slot.active is model

    async def withdraw(self, channel: str) -> None:
        """On return no model waits, though one may just have taken over."""
        if self.slots[channel].waiting:
            await self._loop.ask({"do": "withdraw", "channel": channel})
            self.slots[channel].waiting = None

    async def restore(self, process: LoopProcess) -> None:
        """Give a new shot loop the models of the last."""
        for pid in self._worker_pids:  # an idle worker has ended with its shot loop, but one that hangs has not
            self._checker.kill(pid)
        self._worker_pids.clear()

        async def restore_channel(channel: str, slot: ChannelModels) -> None:
            for order, model in (("activate", slot.active), ("promote", slot.waiting)):
                if model:
                    await self._install(process, order, channel, model)

        results = await asyncio.gather(*map(restore_channel, self.slots, self.slots.values()), return_exceptions=True)
        for error in filter(None, results):
            raise error

    def hear_serving(self, message: Message) -> None:
        slot = self.slots[message["channel"]]
        before, slot.active = slot.active, slot.find(message["model"])
        if slot.active is slot.waiting:
            slot.waiting = None
        if slot.active and (before is None or before.id != slot.active.id):
            self._changed(message["channel"], slot.active)

    def hear_worker_lost(self, message: Message) -> None:
        channel, model = message["channel"], message["model"]
        log.warning("channel %s: the worker of model %s %s; starting another", channel, model, message["cause"])
        self._checker.kill(message["pid"])
        self._tasks.start(self._revive(channel, model))

    async def _revive(self, channel: str, model_id: str) -> None:
        """Until this succeeds, the channel's frames are answered as overruns."""
        self.worker_restarts += 1
        for pause in pauses():
            model = self.slots[channel].find(model_id)
            try:
                if model and (worker := await self._checker.worker_for(model)):
                    await self._send(await self._loop.running(), "revive", channel, model, worker)
            except LoopEnded:
                pass  # its successor is given workers of its own
            except (ModelError, OSError) as error:
                log.error("channel %s has no worker: %s", channel, error)
                await asyncio.sleep(pause)
                continue
            return

    async def _deliver(self, order: str, channel: str, model: CheckedModel) -> None:
        while True:
            try:
                return await self._install(await self._loop.running(), order, channel, model)
            except LoopEnded:
                continue

    async def _install(self, process: LoopProcess, order: str, channel: str, model: CheckedModel) -> None:
        """The model has been checked and stored, so a worker that will not start must not stop the change."""
        try:
            worker = await self._checker.worker_for(model)
        except (ModelError, OSError):
            await self._send(process, order, channel, model, None)
            self._tasks.start(self._revive(channel, model.id))
        else:
            await self._send(process, order, channel, model, worker)

    async def _send(
        self, process: LoopProcess, order: str, channel: str, model: CheckedModel, worker: WorkerProcess | None
    ) -> None:
        message = {"do": order, "channel": channel, "worker": worker and worker.pid} | model.order()
        await process.ask(message, (model.fallback, model.weights), worker.end if worker else None)
        if worker:
            self._worker_pids = self._checker.alive(self._worker_pids) | {worker.pid}
