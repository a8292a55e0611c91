"""The supervisor's record of the models in the shot loop, which it restores when a shot loop or a worker dies."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopEnded, LoopProcess
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker, WorkerProcess
from readoutd.daemon.supervisor.tasks import Tasks, backoff_delays
from readoutd.errors import ModelError

log = logging.getLogger(__name__)


@dataclass
class ChannelModels:
    """One channel's models in the shot loop.

    waiting: takes over at the next run.
    incoming: sent for activation, and not yet acknowledged.
    """

    active: CheckedModel | None = None
    waiting: CheckedModel | None = None
    incoming: CheckedModel | None = None

    def find(self, model: str) -> CheckedModel | None:
        """The one of these models that has this id, or None."""
        return next((each for each in (self.incoming, self.waiting, self.active) if each and each.id == model), None)


class ServedModels:
    """Installs models in the shot loop, and tracks which ones each channel has.

    ``on_change`` is called with a channel and its new model, in order with the shot loop's other messages.
    """

    def __init__(
        self, loop: CurrentLoop, checker: ModelChecker, tasks: Tasks, on_change: Callable[[str, CheckedModel], None]
    ) -> None:
        self._loop, self._checker, self._tasks, self._on_change = loop, checker, tasks, on_change
        self.channels: defaultdict[str, ChannelModels] = defaultdict(ChannelModels)
        self.worker_restarts = 0
        self._worker_pids: set[int] = set()

    def start_with(self, channel: str, model: CheckedModel) -> None:
        """Set a channel's first model, before the first shot loop opens."""
        self.channels[channel].active = model
        self._on_change(channel, model)

    async def activate(self, channel: str, model: CheckedModel) -> None:
        """Make this the channel's active model, and return once it is serving."""
        models = self.channels[channel]
        models.incoming = model
        try:
            await self._deliver("activate", channel, model)
        finally:
            models.incoming = None

    async def promote(self, channel: str, model: CheckedModel) -> bool:
        """Serve a model now or when the channel's run ends, and return whether it is serving already."""
        models = self.channels[channel]
        models.waiting = model
        await self._deliver("promote", channel, model)
        return models.active is model

    async def withdraw(self, channel: str) -> None:
        """Withdraw the channel's waiting model. On return none waits, though it may just have taken over."""
        if self.channels[channel].waiting:
            await self._loop.ask({"do": "withdraw", "channel": channel})
            self.channels[channel].waiting = None

    async def restore(self, process: LoopProcess) -> None:
        """Give a new shot loop the models of the last."""
        for pid in self._worker_pids:  # an idle worker has ended with its shot loop, but one that hangs has not
            self._checker.kill(pid)
        self._worker_pids.clear()

        async def restore_channel(channel: str, models: ChannelModels) -> None:
            for action, model in (("activate", models.active), ("promote", models.waiting)):
                if model:
                    await self._install(process, action, channel, model)

        results = await asyncio.gather(
            *map(restore_channel, self.channels, self.channels.values()), return_exceptions=True
        )
        for error in filter(None, results):
            raise error

    def on_serving(self, message: Message) -> None:
        """Handle the shot loop's message that a channel is serving another model."""
        models = self.channels[message["channel"]]
        before, models.active = models.active, models.find(message["model"])
        if models.active is models.waiting:
            models.waiting = None
        if models.active and (before is None or before.id != models.active.id):
            self._on_change(message["channel"], models.active)

    def on_worker_lost(self, message: Message) -> None:
        """Handle the shot loop's message that a worker has ended or hung: kill it, and start another."""
        channel, model = message["channel"], message["model"]
        log.warning("channel %s: the worker of model %s %s; starting another", channel, model, message["cause"])
        self._checker.kill(message["pid"])
        self._tasks.start(self._restart_worker(channel, model))

    async def _restart_worker(self, channel: str, model_id: str) -> None:
        """Start a new worker for a model, retrying until it works. Meanwhile frames are answered as overruns."""
        self.worker_restarts += 1
        for delay in backoff_delays():
            model = self.channels[channel].find(model_id)
            try:
                if model and (worker := await self._checker.worker_for(model)):
                    await self._send(await self._loop.running(), "replace-worker", channel, model, worker)
            except LoopEnded:
                pass  # its successor is given workers of its own
            except (ModelError, OSError) as error:
                log.error("channel %s has no worker: %s", channel, error)
                await asyncio.sleep(delay)
                continue
            return

    async def _deliver(self, action: str, channel: str, model: CheckedModel) -> None:
        while True:
            try:
                return await self._install(await self._loop.running(), action, channel, model)
            except LoopEnded:
                continue

    async def _install(self, process: LoopProcess, action: str, channel: str, model: CheckedModel) -> None:
        """Send a model to the shot loop, with a worker if it needs one.

        The model has been checked and stored, so a worker that fails to start does not stop the change. It is retried
        in the background.
        """
        try:
            worker = await self._checker.worker_for(model)
        except (ModelError, OSError):
            await self._send(process, action, channel, model, None)
            self._tasks.start(self._restart_worker(channel, model.id))
        else:
            await self._send(process, action, channel, model, worker)

    async def _send(
        self, process: LoopProcess, action: str, channel: str, model: CheckedModel, worker: WorkerProcess | None
    ) -> None:
        message = {"do": action, "channel": channel, "worker": worker and worker.pid} | model.as_message()
        await process.ask(message, (model.fallback, model.weights), worker.end if worker else None)
        if worker:
            self._worker_pids = self._checker.alive(self._worker_pids) | {worker.pid}
