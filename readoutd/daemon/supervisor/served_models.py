"""The supervisor's record of the models in the shot loop, which it restores when a shot loop or a worker dies."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from readoutd.correction import Correction, as_correction
from readoutd.daemon.choice_event import ChoiceEvent, Unconfirmed
from readoutd.daemon.frame_layout import FrameLayout
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.yielding import yielding
from readoutd.daemon.store.history import ModelHistory
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopEnded, LoopProcess
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker, WorkerProcess
from readoutd.daemon.supervisor.tasks import Tasks, backoff_delays
from readoutd.errors import ModelError

_BETWEEN_STEPS = 1e-3

log = logging.getLogger(__name__)


@dataclass
class ChannelModels:
    """One channel's models as the shot loop last told of them. Its `ModelChoice` decides; this only follows.

    drift: the receiver's since the active model's calibration, where it is certain.
    at_hand: all that it holds, by id. incoming: those sent to it and not yet acknowledged.
    hold: the last ``hold`` command, for the next shot loop.
    unrecorded: the events that the store has yet to learn of, each with its model.
    has_earlier: whether the store's earlier models have been sent since the last change.
    stale_candidate: the id of one from before the daemon's start, which takes over only if it is needed.
    """

    active: CheckedModel | None = None
    candidate: CheckedModel | None = None
    unconfirmed: Unconfirmed | None = None
    drift: Correction | None = None
    at_hand: dict[str, CheckedModel] = field(default_factory=dict)
    incoming: list[CheckedModel] = field(default_factory=list)
    hold: Message = field(default_factory=dict)
    unrecorded: list[tuple[ChoiceEvent, CheckedModel]] = field(default_factory=list)
    has_earlier: bool = False
    stale_candidate: str | None = None

    @property
    def fresh_candidate(self) -> CheckedModel | None:
        return self.candidate if self.candidate and self.candidate.id != self.stale_candidate else None


class ServedModels:
    """Sends models to the shot loop, and follows its choice among them.

    ``on_event`` gets a channel and each `ChoiceEvent` that is news, in order with the shot loop's other messages.
    ``loops`` counts the shot loops that there have been.
    """

    def __init__(
        self, loop: CurrentLoop, checker: ModelChecker, tasks: Tasks, on_event: Callable[[str, ChoiceEvent], None]
    ) -> None:
        self._loop, self._checker, self._tasks, self._on_event = loop, checker, tasks, on_event
        self.channels: defaultdict[str, ChannelModels] = defaultdict(ChannelModels)
        self.worker_restarts = self.loops = 0
        self._worker_pids: set[int] = set()
        self._sending = asyncio.Lock()  # the shot loop builds one model at a time

    def start_with(self, history: ModelHistory, model: CheckedModel | None) -> None:
        """Set a channel's stored state, before the first shot loop opens."""
        channel, doubt = history.channel, history.unconfirmed
        hold = {"do": "hold", "channel": channel, "held": history.held, "paused": False}
        self.channels[channel] = ChannelModels(model, unconfirmed=doubt, drift=history.drift, hold=hold)
        if model:
            self._on_event(channel, ChoiceEvent("activated", model.id, "", doubt, None, (model.id,)))

    async def send(self, action: str, channel: str, model: CheckedModel) -> None:
        """Have the shot loop take a model in one of the ways of `ChannelState.install`, and return once it has."""
        while True:
            try:
                return await self._install(await self._loop.running(), action, channel, model)
            except LoopEnded:
                continue

    async def hold(self, channel: str, held: bool, *, paused: bool = False) -> FrameLayout | None:
        """Tell the shot loop of the operator's hold. While ``paused``, it changes no model either.

        Returns the layout of the channel's last frame, if this shot loop knows it.
        """
        self.channels[channel].hold = {"do": "hold", "channel": channel, "held": held, "paused": paused}
        layout: FrameLayout | None = (await self._loop.ask(self.channels[channel].hold))["layout"]
        return layout

    async def confirm(self, channel: str) -> None:
        await self._loop.ask({"do": "confirm", "channel": channel})

    async def restore(self, process: LoopProcess) -> None:
        """Give a new shot loop the models of the last."""
        self.loops += 1
        for pid in self._worker_pids:  # an idle worker has ended with its shot loop, but one that hangs has not
            self._checker.kill(pid)
        self._worker_pids.clear()

        async def restore_channel(channel: str, models: ChannelModels) -> None:
            models.at_hand, models.has_earlier = {}, False
            if models.hold:
                await process.ask(models.hold)
            offer = "offer" if models.fresh_candidate else "offer-stale"
            for action, model in (("restore", models.active), (offer, models.candidate)):
                if model:
                    await self._install(process, action, channel, model)

        results = await asyncio.gather(
            *map(restore_channel, self.channels, self.channels.values()), return_exceptions=True
        )
        for error in filter(None, results):
            raise error

    def on_choice(self, message: Message) -> None:
        """Handle the shot loop's message of a step in a channel's choice of model."""
        channel, event = message["channel"], ChoiceEvent.from_message(message)
        models = self.channels[channel]
        known = models.at_hand | {model.id: model for model in models.incoming}
        model, before = known[event.model], (models.active, models.candidate, models.unconfirmed)
        models.at_hand = {each: known[each] for each in event.at_hand}
        if event.kind == "restored":
            return
        if event.changes_model:
            models.active, models.has_earlier, models.drift = model, False, None
        models.candidate, models.unconfirmed = known.get(event.candidate or ""), event.unconfirmed
        if message["needs_worker"]:
            self._tasks.start(self._start_worker(channel, model.id))
        if _ids(*before) != _ids(models.active, models.candidate, models.unconfirmed):
            models.unrecorded.append((event, model))
            self._on_event(channel, event)

    def on_report(self, channel: str, state: Message) -> None:
        """Handle what one of the shot loop's reports says of a channel's active model."""
        self._checker.note_frames()
        self.channels[channel].drift = state["drift"] and as_correction(state["drift"])

    def on_worker_lost(self, message: Message) -> None:
        """Handle the shot loop's message that a worker has ended or hung: kill it, and start another."""
        channel, model = message["channel"], message["model"]
        log.warning("channel %s: the worker of model %s %s; starting another", channel, model, message["cause"])
        self._checker.kill(message["pid"])
        self.worker_restarts += 1
        self._tasks.start(self._start_worker(channel, model))

    async def _start_worker(self, channel: str, model_id: str) -> None:
        """Start a worker for a model, retrying until it works. Meanwhile frames are answered as overruns."""
        for delay in backoff_delays():
            model = self.channels[channel].at_hand.get(model_id)
            try:
                if model and (worker := await self._checker.worker_for(model)):
                    await self._send(await self._loop.running(), "replace", channel, model, worker)
            except LoopEnded:
                pass  # its successor is given workers of its own
            except (ModelError, OSError) as error:
                log.error("channel %s has no worker: %s", channel, error)
                await asyncio.sleep(delay)
                continue
            return

    async def _install(self, process: LoopProcess, action: str, channel: str, model: CheckedModel) -> None:
        """Send a model to the shot loop, with a worker if it needs one now.

        The model has been checked and stored, so a worker that fails to start does not stop the change. It is retried
        in the background.
        """
        try:
            worker = None if action == "remember" else await self._checker.worker_for(model)
        except (ModelError, OSError):
            await self._send(process, action, channel, model, None)
            self.worker_restarts += 1
            self._tasks.start(self._start_worker(channel, model.id))
        else:
            await self._send(process, action, channel, model, worker)

    async def _send(
        self, process: LoopProcess, action: str, channel: str, model: CheckedModel, worker: WorkerProcess | None
    ) -> None:
        models = self.channels[channel]
        async with self._sending:
            await _prepare(process, action, channel, model, worker)
            doubt = models.unconfirmed and models.unconfirmed.model_dump()
            stored = {"unconfirmed": doubt, "drift": models.drift and models.drift.as_json()}
            message = {"do": action, "channel": channel, "worker": worker and worker.pid, **stored}
            models.incoming.append(model)
            try:
                await process.ask(message, end=worker.end if worker else None)
            finally:
                models.incoming.remove(model)
        if action == "remember" or model.id in models.at_hand:
            models.at_hand[model.id] = model
        if models.active and models.active.id == model.id:
            models.active = model
        if worker:
            self._worker_pids = self._checker.alive(self._worker_pids) | {worker.pid}


async def _prepare(
    process: LoopProcess, action: str, channel: str, model: CheckedModel, worker: WorkerProcess | None
) -> None:
    """Send the steps of an `IncomingModel`. While frames flow, a pause after each leaves the shot loop to them."""

    async def step(name: str, fields: Message, data: Iterable[bytes] = ()) -> None:
        process.tell({"do": "prepare", "channel": channel, "step": name} | fields, data)
        if yielding.is_on:
            await asyncio.sleep(_BETWEEN_STEPS)

    await step("receive", model.as_message() | {"worker": worker and worker.pid}, model.packed)
    await step("build", {})
    if action != "replace":  # a twin has a monitor already
        await step("monitor", {})


def _ids(active: CheckedModel | None, candidate: CheckedModel | None, doubt: Unconfirmed | None) -> tuple[object, ...]:
    return active and active.id, candidate and candidate.id, doubt
