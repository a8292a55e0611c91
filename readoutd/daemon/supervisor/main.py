"""The daemon's main process. It starts the parts, connects them, and restarts a shot loop that dies or hangs."""

import asyncio
import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any

from readoutd.daemon.access import check_access
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.scheduling import LONG_SLICE, request_time_slice
from readoutd.daemon.ipc.yielding import yielding_event_loop
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.daemon.snapshot import OUTCOMES, ActiveModel, ChannelSnapshot, Snapshot
from readoutd.daemon.store.folder import DiskFolder, MemoryFolder
from readoutd.daemon.store.model_store import ModelStore
from readoutd.daemon.supervisor.calibrations import Calibrations
from readoutd.daemon.supervisor.candidates import Candidates
from readoutd.daemon.supervisor.control_operations import ControlOperations
from readoutd.daemon.supervisor.control_server import ControlServer
from readoutd.daemon.supervisor.describer import Describer
from readoutd.daemon.supervisor.drift_keeper import DriftKeeper
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopProcess
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.model_checker import ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.service_manager import ServiceManager
from readoutd.daemon.supervisor.startup import Startup
from readoutd.daemon.supervisor.status_reply import status_reply
from readoutd.daemon.supervisor.stored_models import StoredModels
from readoutd.daemon.supervisor.tasks import Tasks, backoff_delays
from readoutd.daemon.supervisor.traffic_counter import read_batch
from readoutd.daemon.supervisor.traffic_totals import TrafficTotals
from readoutd.daemon.supervisor.watchdog import Watchdog
from readoutd.daemon.web.server import WebServer
from readoutd.errors import DaemonError

_TICK = 0.25
_SNAPSHOT_TIMEOUT = 10.0

log = logging.getLogger(__name__)


def serve(config: Config, announce: Callable[[dict[str, str]], None]) -> None:
    """Serve until SIGINT or SIGTERM. ``announce`` gets the addresses, as bound, once the daemon is ready."""
    check_access(config)
    request_time_slice(LONG_SLICE)
    with contextlib.closing(DiskFolder(config.state) if config.state else MemoryFolder()) as folder:
        store = ModelStore(folder, config.limits.history, config.limits.store)
        with asyncio.Runner(loop_factory=yielding_event_loop) as runner:
            runner.run(Supervisor(config, store).run(announce))


class Supervisor:
    """The daemon's main process, which owns the other processes, the servers and the model store."""

    def __init__(self, config: Config, store: ModelStore) -> None:
        self._config, self._store = config, store
        self._started = time.monotonic()
        self._addresses: dict[str, str] = {}
        self._loop_restarts = 0
        self._why_not_compiled: str | None = None
        self._stopping = False
        self._tasks = Tasks()
        self._loop = CurrentLoop()
        self._watchdog, self._service_manager = Watchdog(self._started), ServiceManager()
        self._checker = ModelChecker(config, store.description)
        self._totals = TrafficTotals(config, self._loop)
        self._retrainer = Retrainer(config)
        self._served = ServedModels(self._loop, self._checker, self._tasks, self._on_choice)
        self._changes = ModelChanges(config, store, self._checker, self._served, self._totals)
        self._candidates = Candidates(self._retrainer, self._changes, self._checker, self._served)
        self._calibrations = Calibrations(config, self._changes, self._checker, self._served, self._retrainer)
        self._stored = StoredModels(self._changes, self._served, self._tasks)
        self._drifts = DriftKeeper(self._changes, self._served)
        self._describer = Describer(self._changes, self._checker, self._served, self._tasks)

    async def run(self, announce: Callable[[dict[str, str]], None]) -> None:
        """Start all parts, call ``announce`` with the bound addresses, and serve until SIGINT or SIGTERM."""
        self._event_loop = asyncio.get_running_loop()
        work = asyncio.create_task(self._work(announce))
        for number in (signal.SIGINT, signal.SIGTERM):
            self._event_loop.add_signal_handler(number, self._stop, work)
        with contextlib.suppress(asyncio.CancelledError):
            await work
        log.info("stopped")

    async def snapshot(self) -> Snapshot:
        """The daemon's state now, with counts that are exact up to the last answer sent."""
        if not self._watchdog.stalled("loop"):
            await self._totals.catch_up()
        now, wall = time.monotonic(), time.time()
        return Snapshot(
            time=wall,
            uptime=now - self._started,
            not_ready=self._why_not_ready(),
            addresses=dict(self._addresses),
            channels={name: self._channel_snapshot(name, now, wall) for name in sorted(self._changes.channels())},
            stray_messages=self._totals.stray_messages,
            dropped_connections=self._totals.dropped_connections,
            last_dropped=self._totals.last_dropped,
            backlog_bytes=self._totals.backlog,
            why_not_compiled=self._why_not_compiled,
            compiled_answers=self._totals.compiled_answers,
            store=self._store.usage,
            restarts={
                "shot-loop": self._loop_restarts,
                "worker": self._served.worker_restarts,
                "trainer": self._retrainer.restarts + self._calibrations.restarts,
            },
        )

    async def _status(self) -> dict[str, Any]:
        snapshot = await self.snapshot()
        return status_reply(snapshot, self._config, self._pids(), self._served, self._retrainer)

    def _stop(self, work: asyncio.Task[None]) -> None:
        if not self._stopping:
            self._stopping = True
            self._service_manager.stopping()
            work.cancel()

    async def _work(self, announce: Callable[[dict[str, str]], None]) -> None:
        async with AsyncExitStack() as stack:
            for part in (self._changes, self._checker, self._retrainer, self._describer, self._calibrations):
                stack.callback(part.close)
            self._web = WebServer(self._config.http, self._snapshot_for_web, self._is_ready)
            self._web.start()
            stack.push_async_callback(asyncio.to_thread, self._web.close)
            operations = ControlOperations(
                self._config, self._changes, self._candidates, self._calibrations, self._loop, self._status
            )
            control = ControlServer(self._config, operations.perform, self._totals.add_dropped)
            stack.push_async_callback(control.close)
            stack.push_async_callback(self._drifts.save)
            stack.push_async_callback(self._stop_shot_loop)
            stack.push_async_callback(self._tasks.cancel)

            self._tasks.start(self._watch_children())
            self._process = LoopProcess(self._config, self._on_message)
            await self._open_first()
            self._addresses |= {"control": control.address, "http": self._web.address}
            control.start()
            self._tasks.start(self._step_retraining())
            self._tasks.start(self._drifts.run())
            self._tasks.start(self._calibrations.run())
            self._tasks.start(self._stored.offer_candidates())
            announce(dict(self._addresses))
            self._service_manager.started()
            while True:
                log.error("%s; starting another", await asyncio.shield(self._process.ended))
                await self._restart()

    async def _open_first(self) -> None:
        async with AsyncExitStack() as workers:
            models = await Startup(self._config, self._changes, self._checker, workers).first_models()
            for channel, history in self._store.histories.items():
                self._served.start_with(history, models.get(channel))
            for channel, model in models.items():
                log.info(
                    "channel %s: serving model %s (%s, %s)", channel, model.id, model.file.info.method, model.engine
                )
            await self._open()

    async def _open(self) -> None:
        await self._process.ask(self._totals.resume_command())
        await self._served.restore(self._process)
        bound = await self._process.ask({"do": "open"})
        self._addresses |= {name: bound[name] for name in ("shots", "labels")}
        self._why_not_compiled = bound["why_not_compiled"]
        if self._why_not_compiled:
            log.warning("the shot loop runs on the Python path, which is slower: %s", self._why_not_compiled)
        self._loop.set(self._process)

    async def _restart(self) -> None:
        """Start a new shot loop, on the addresses that the first one bound, which may have been free ports."""
        config = self._config.model_copy(update={name: self._addresses[name] for name in ("shots", "labels")})
        self._loop_restarts += 1
        for delay in backoff_delays():
            try:
                self._process = LoopProcess(config, self._on_message)
                await self._open()
            except (DaemonError, OSError) as error:
                log.error("the shot loop cannot start: %s", error)
                await asyncio.sleep(delay)
            else:
                log.info("the shot loop is serving again")
                return

    async def _stop_shot_loop(self) -> None:
        self._stopping = True
        if process := self._loop.current:
            await process.stop()
        elif hasattr(self, "_process"):
            await self._process.kill()

    async def _watch_children(self) -> None:
        """Look for children that hang. This waits for nothing but time, as everything else may wait for one of them."""
        while not self._stopping:
            now = time.monotonic()
            self._checker.reap()
            self._watchdog.look(now)
            self._service_manager.update(self._why_not_ready(), now)
            await asyncio.sleep(_TICK)

    async def _step_retraining(self) -> None:
        while True:
            await self._candidates.wait_for_work(_TICK)
            try:
                await self._candidates.step()
            except Exception:  # a fault in retraining must not end it for good
                log.exception("internal error in retraining; please report it")

    def _on_message(self, message: Message) -> None:
        match message["is"]:
            case "report":
                self._totals.add_report(message)
                for channel, state in message["channels"].items():
                    self._served.on_report(channel, state)
                    if state["misfit"]:
                        self._stored.model_misfits(channel)
            case "calibration":
                batch, answered = read_batch(message)
                if answered:
                    self._totals.channel(batch.channel).add_calibration(batch)
                self._web.add_calibration(batch)
                self._retrainer.observe(batch, time.monotonic())
                self._describer.observe(batch)
            case "preview":
                batch, _ = read_batch(message)
                if (active := self._served.channels[batch.channel].active) and active.id == batch.model:
                    self._web.add_preview(batch)
            case "choice":
                self._served.on_choice(message)
            case "worker-lost":
                self._served.on_worker_lost(message)
            case "dropped":
                self._totals.add_dropped(message)

    def _on_choice(self, channel: str, event: ChoiceEvent) -> None:
        models = self._served.channels[channel]
        active, candidate = models.active, models.fresh_candidate
        if event.changes_model and active:
            self._web.model_changed(channel, active.file)
            self._totals.channel(channel).model_changed()
        described = (active.file, active.description) if active else None
        self._retrainer.choice_made(channel, event, described, candidate.file if candidate else None, time.monotonic())
        if models.unrecorded:
            self._tasks.start(self._changes.sync_history(channel))

    def _is_ready(self) -> bool:
        return self._why_not_ready() is None

    def _why_not_ready(self) -> str | None:
        if self._stopping:
            return "it is stopping"
        if self._loop.current is None:
            return "it is restarting its shot loop" if self._loop_restarts else "it is starting"
        if self._watchdog.stalled("loop"):
            return "its shot loop makes no progress"
        return "a model's worker makes no progress" if self._watchdog.stalled("worker") else None

    def _pids(self) -> dict[str, int | None]:
        loop = self._loop.current
        return {
            "supervisor": os.getpid(),
            "shot-loop": loop.pid if loop else None,
            "trainer": self._retrainer.trainer_pid,
        }

    def _snapshot_for_web(self) -> Snapshot:
        return asyncio.run_coroutine_threadsafe(self.snapshot(), self._event_loop).result(_SNAPSHOT_TIMEOUT)

    def _channel_snapshot(self, name: str, now: float, wall: float) -> ChannelSnapshot:
        history, models = self._store.history(name), self._served.channels[name]
        settings, rounds = self._config.channel(name), self._candidates.rounds[name]
        model = None
        if models.active:
            since = next((each.time for each in reversed(history.changes) if each.model == models.active.id), wall)
            active = models.active
            age = max(0.0, wall - since)
            served_for = min(age, now - self._started)
            model = ActiveModel(active.id, active.file.info, active.engine, age, served_for, bool(active.description))
        return ChannelSnapshot(
            model=model,
            traffic=self._totals.channel(name).snapshot(now),
            live=self._retrainer.live(name, now),
            budget=settings.budget,
            shot_budget=settings.shot_budget,
            silent_after=settings.silent_after,
            held=history.held,
            candidate=history.candidate,
            candidate_waits=models.fresh_candidate is not None and self._changes.is_free(name),
            history=history.changes,
            retrains={outcome: rounds.outcomes[outcome] for outcome in OUTCOMES},
            last_retrain=rounds.last,
        )
