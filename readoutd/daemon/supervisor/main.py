"""The daemon's main process. It starts the parts, connects them, and restarts a shot loop that dies."""

import asyncio
import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack

from readoutd.daemon.access import check_access
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.scheduling import PATIENT, ask_for_slices
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.daemon.snapshot import OUTCOMES, ActiveModel, ChannelSnapshot, Snapshot
from readoutd.daemon.store.folder import DiskFolder, MemoryFolder
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.supervisor.control_operations import ControlOperations
from readoutd.daemon.supervisor.control_server import ControlServer
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopProcess
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.daemon.supervisor.promotions import Promotions
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.startup import Startup
from readoutd.daemon.supervisor.tasks import Tasks, pauses
from readoutd.daemon.supervisor.traffic_counter import read_batch
from readoutd.daemon.supervisor.traffic_totals import TrafficTotals
from readoutd.daemon.web.server import WebServer
from readoutd.errors import DaemonError

_TICK = 0.25
_SNAPSHOT_TIMEOUT = 10.0

log = logging.getLogger(__name__)


def serve(config: Config, announce: Callable[[dict[str, str]], None]) -> None:
    """Serve until SIGINT or SIGTERM. ``announce`` gets the addresses, as bound, once the daemon is ready."""
    check_access(config)
    ask_for_slices(PATIENT)
    with contextlib.closing(DiskFolder(config.state) if config.state else MemoryFolder()) as folder:
        store = ModelStore(folder, config.limits.history)
        asyncio.run(Supervisor(config, store).run(announce))


class Supervisor:
    def __init__(self, config: Config, store: ModelStore) -> None:
        self._config, self._store = config, store
        self._started = time.monotonic()
        self._addresses: dict[str, str] = {}
        self._loop_restarts = 0
        self._stopping = False
        self._tasks = Tasks()
        self._loop = CurrentLoop()
        self._checker = ModelChecker(config)
        self._ledger = TrafficTotals(config, self._loop)
        self._retrainer = Retrainer(config)
        self._serving = ServedModels(self._loop, self._checker, self._tasks, self._model_changed)
        self._changes = ModelChanges(config, store, self._checker, self._serving, self._ledger)
        self._promotions = Promotions(
            config, self._retrainer, self._changes, self._checker, self._serving, self._ledger, self._tasks
        )

    async def run(self, announce: Callable[[dict[str, str]], None]) -> None:
        self._events = asyncio.get_running_loop()
        work = asyncio.create_task(self._work(announce))
        for number in (signal.SIGINT, signal.SIGTERM):
            self._events.add_signal_handler(number, self._stop, work)
        with contextlib.suppress(asyncio.CancelledError):
            await work
        log.info("stopped")

    async def snapshot(self) -> Snapshot:
        """Exact up to the last answer that was sent."""
        await self._ledger.catch_up()
        now, wall = time.monotonic(), time.time()
        return Snapshot(
            time=wall,
            uptime=now - self._started,
            ready=self._is_ready(),
            addresses=dict(self._addresses),
            channels={name: self._channel_snapshot(name, now, wall) for name in sorted(self._changes.channels())},
            stray_messages=self._ledger.strays,
            backlog_bytes=self._ledger.backlog,
            restarts={
                "shot-loop": self._loop_restarts,
                "worker": self._serving.worker_restarts,
                "trainer": self._retrainer.restarts,
            },
        )

    def _stop(self, work: asyncio.Task[None]) -> None:
        if not self._stopping:
            self._stopping = True
            work.cancel()

    async def _work(self, announce: Callable[[dict[str, str]], None]) -> None:
        async with AsyncExitStack() as stack:
            for part in (self._changes, self._checker, self._retrainer):
                stack.callback(part.close)
            self._web = WebServer(self._config.http, self._snapshot_for_web, self._is_ready)
            self._web.start()
            stack.push_async_callback(asyncio.to_thread, self._web.close)
            operations = ControlOperations(
                self._config, self._changes, self._promotions, self._retrainer, self._loop, self.snapshot, self._pids
            )
            control = ControlServer(self._config, operations.perform)
            stack.push_async_callback(control.close)
            stack.push_async_callback(self._stop_shot_loop)
            stack.push_async_callback(self._tasks.cancel)

            self._process = LoopProcess(self._config, self._hear)
            await self._open_first()
            self._addresses |= {"control": control.address, "http": self._web.address}
            control.start()
            self._tasks.start(self._tick())
            announce(dict(self._addresses))
            while True:
                log.error("%s; starting another", await asyncio.shield(self._process.ended))
                await self._restart()

    async def _open_first(self) -> None:
        async with AsyncExitStack() as workers:
            models = await Startup(self._config, self._changes, self._checker, workers).first_models()
            for channel, model in models.items():
                self._serving.start_with(channel, model)
                log.info(
                    "channel %s: serving model %s (%s, %s)", channel, model.id, model.file.info.method, model.engine
                )
            await self._open()

    async def _open(self) -> None:
        await self._process.ask(self._ledger.hand_over())
        await self._serving.restore(self._process)
        bound = await self._process.ask({"do": "open"})
        self._addresses |= {name: bound[name] for name in ("shots", "labels")}
        self._loop.set(self._process)

    async def _restart(self) -> None:
        """On the addresses of the first, which may have been given free ports."""
        config = self._config.model_copy(update={name: self._addresses[name] for name in ("shots", "labels")})
        self._loop_restarts += 1
        for pause in pauses():
            try:
                self._process = LoopProcess(config, self._hear)
                await self._open()
            except (DaemonError, OSError) as error:
                log.error("the shot loop cannot start: %s", error)
                await asyncio.sleep(pause)
            else:
                log.info("the shot loop is serving again")
                return

    async def _stop_shot_loop(self) -> None:
        self._stopping = True
        if process := self._loop.current:
            await process.stop()
        elif hasattr(self, "_process"):
            await self._process.kill()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            self._checker.reap()
            try:
                await self._promotions.step()
            except Exception:  # a fault in retraining must not end it for good
                log.exception("internal error in retraining; please report it")

    def _hear(self, message: Message) -> None:
        match message["is"]:
            case "report":
                self._ledger.hear_report(message)
            case "calibration":
                observed, answered = read_batch(message)
                if answered:
                    self._ledger.channel(observed.channel).add_calibration(observed)
                self._web.score(observed)
                self._retrainer.observe(observed, time.monotonic())
            case "glimpse":
                observed, _ = read_batch(message)
                if (active := self._serving.slots[observed.channel].active) and active.id == observed.model:
                    self._web.observe(observed)
            case "serving":
                self._serving.hear_serving(message)
            case "worker-lost":
                self._serving.hear_worker_lost(message)
            case "reconnected":
                log.warning(
                    "%s sent a frame far over limits.frame, or was refused; connecting again", message["address"]
                )

    def _model_changed(self, channel: str, model: CheckedModel) -> None:
        self._retrainer.model_changed(channel, model.file, time.monotonic())
        self._web.model_changed(channel, model.file)
        self._promotions.model_changed(channel)

    def _is_ready(self) -> bool:
        return self._loop.current is not None and not self._stopping

    def _pids(self) -> dict[str, int | None]:
        loop = self._loop.current
        return {
            "supervisor": os.getpid(),
            "shot-loop": loop.pid if loop else None,
            "trainer": self._retrainer.trainer_pid,
        }

    def _snapshot_for_web(self) -> Snapshot:
        return asyncio.run_coroutine_threadsafe(self.snapshot(), self._events).result(_SNAPSHOT_TIMEOUT)

    def _channel_snapshot(self, name: str, now: float, wall: float) -> ChannelSnapshot:
        history, slot = self._store.history(name), self._serving.slots[name]
        policy, rounds = self._config.channel(name), self._promotions.rounds[name]
        model = None
        if slot.active:
            since = next((each.time for each in reversed(history.changes) if each.model == slot.active.id), wall)
            model = ActiveModel(slot.active.id, slot.active.file.info, slot.active.engine, max(0.0, wall - since))
        return ChannelSnapshot(
            model=model,
            traffic=self._ledger.channel(name).snapshot(now),
            live=self._retrainer.live(name, now),
            budget=policy.budget,
            shot_budget=policy.shot_budget,
            held=history.held,
            candidate=history.candidate,
            candidate_waits=slot.waiting is not None,
            history=history.changes,
            retrains={outcome: rounds.outcomes[outcome] for outcome in OUTCOMES},
            last_retrain=rounds.last,
        )
