"""What each control request does, and the shape of its result. protos/control.md is the specification."""

import os
from collections.abc import Awaitable, Callable
from itertools import accumulate, pairwise
from typing import Any

from readoutd.daemon.retrain.live import live_fidelity
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.daemon.snapshot import ChannelSnapshot, Snapshot
from readoutd.daemon.store.history import ModelHistory
from readoutd.daemon.supervisor.calibrations import Calibrations
from readoutd.daemon.supervisor.candidates import Candidates
from readoutd.daemon.supervisor.loop_process import CurrentLoop
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.errors import DaemonError
from readoutd.version import __version__
from readoutd.wire.answer import REJECTED, SHED
from readoutd.wire.control import ControlRequest

ControlResult = dict[str, Any]


class ControlOperations:
    """The handlers of the control requests, one for each ``op``."""

    def __init__(
        self,
        config: Config,
        changes: ModelChanges,
        candidates: Candidates,
        calibrations: Calibrations,
        served: ServedModels,
        retrainer: Retrainer,
        loop: CurrentLoop,
        snapshot: Callable[[], Awaitable[Snapshot]],
        pids: Callable[[], dict[str, int | None]],
    ) -> None:
        self._config, self._changes, self._retrainer, self._loop = config, changes, retrainer, loop
        self._snapshot, self._pids, self._served = snapshot, pids, served
        self._calibration_limit = calibrations.limit
        self._table: dict[str, Callable[..., Awaitable[ControlResult]]] = {
            "hello": self._hello,
            "status": self._status,
            "list": self._list,
            "push": changes.push,
            "activate": changes.activate,
            "rollback": changes.rollback,
            "release": candidates.release,
            "confirm": changes.confirm,
            "retrain": candidates.retrain,
            "tap": self._tap,
            "upload": calibrations.upload,
            "calibrate": calibrations.calibrate,
            "discard": calibrations.discard,
        }

    async def perform(self, request: ControlRequest) -> ControlResult:
        """Carry out a control request, and return its result."""
        return await self._table[request.op](**request.arguments)

    async def _hello(self) -> ControlResult:
        limits = self._config.limits.model_dump(include={"frame", "model", "samples", "channels", "backlog"})
        return {
            "version": __version__,
            "limits": limits | {"calibration": self._calibration_limit},
            "operations": list(self._table),
            "folder": _working_folder(),
        }

    async def _status(self) -> ControlResult:
        snapshot = await self._snapshot()
        return {
            "version": __version__,
            "ready": snapshot.ready,
            "uptime": snapshot.uptime,
            "addresses": snapshot.addresses,
            "state": str(self._config.state.absolute()).encode(errors="replace").decode()
            if self._config.state
            else None,
            "pids": self._pids(),
            "restarts": snapshot.restarts,
            "stray_messages": snapshot.stray_messages,
            "backlog_bytes": snapshot.backlog_bytes,
            "channels": {name: self._channel_status(name, each) for name, each in snapshot.channels.items()},
        }

    def _channel_status(self, name: str, channel: ChannelSnapshot) -> ControlResult:
        traffic, model, live = channel.traffic, channel.model, channel.live
        fidelity, active = live_fidelity(live), self._served.channels[name].active
        return {
            "model": model and model.id,
            "method": model and model.info.method,
            "engine": model and model.engine,
            "unit": model and model.info.unit,
            "model_age": model and model.age,
            "held": channel.held,
            "suspect": traffic.suspect,
            "suspect_shots": traffic.suspect_shots,
            "checked": model and model.checked,
            "drift": traffic.drift and traffic.drift.as_json(),
            "correction": traffic.drift.as_json() if traffic.drift and traffic.corrected else None,
            "follow_drift": self._config.channel(name).follow_drift,
            "candidate": channel.candidate and channel.candidate.model_dump() | {"waiting": channel.candidate_waits},
            "shots": sum(traffic.shots.values()),
            "labels": traffic.shots,
            "frames": sum(traffic.frames.values()),
            "statuses": traffic.frames,
            "missed": traffic.missing,
            "repeated": traffic.repeated,
            "out_of_order": traffic.out_of_order,
            "rejected": traffic.frames[REJECTED],
            "shed": traffic.frames[SHED],
            "late": traffic.late,
            "clipped_samples": traffic.clipped_samples,
            "last_error": traffic.last_error,
            "last_frame_age": traffic.last_frame_age,
            "run": traffic.run,
            "latency": {"p50": traffic.latency.quantile(0.5), "p99": traffic.latency.quantile(0.99)},
            "budget": channel.budget,
            "shot_budget": channel.shot_budget,
            "on_overrun": self._config.channel(name).on_overrun,
            "call_cost": active and active.timing.call,
            "shot_cost": active and active.timing.shot,
            "calibration_shots": int(traffic.calibration.counts.sum()),
            "fidelity": fidelity,
            "fidelity_interval": None if fidelity is None else live.interval,
            "t1_fraction": live.t1_fraction,
            "retraining": self._retrainer.describe(name)
            | {"mode": self._config.channel(name).retrain, "outcomes": channel.retrains, "last": channel.last_retrain},
        }

    async def _list(self, channel: str | None) -> ControlResult:
        if channel is not None:
            await self._changes.require_known(channel)
        names = [channel] if channel else sorted(self._changes.channels())
        histories = {name: await self._changes.current_history(name) for name in names}
        stored = self._changes.store.models()
        return {"channels": {name: _listing(history, stored) for name, history in histories.items()}}

    async def _tap(self, stream: str, token: str) -> ControlResult:
        if self._config.streams and stream not in self._config.streams:
            raise DaemonError(f"this daemon does not take stream {stream}; it has {', '.join(self._config.streams)}")
        reply = await self._loop.ask({"do": "tap", "stream": stream, "token": token})
        if reply["sizes"] is None:
            raise DaemonError("the daemon is being recorded by too many clients; stop one of them")
        bounds = pairwise(accumulate(reply["sizes"], initial=0))
        return {"frames": [reply["data"][start:end] for start, end in bounds]}


def _working_folder() -> str | None:
    """The folder from which relative ``ipc://`` addresses start; None if it has been removed."""
    try:
        return os.getcwd().encode(errors="replace").decode()
    except OSError:
        return None


def _listing(history: ModelHistory, stored: set[str]) -> ControlResult:
    return {
        "model": history.active,
        "held": history.held,
        "rollback": history.earlier[-1] if history.earlier else None,
        "candidate": history.candidate and history.candidate.model_dump(),
        "history": [change.model_dump() | {"stored": change.model in stored} for change in history.changes],
    }
