"""What each control request does, and the shape of its result. protos/control.md is the specification."""

import os
from collections.abc import Awaitable, Callable
from itertools import accumulate, pairwise
from typing import Any

from readoutd.daemon.loop.taps import tap_result, tap_token
from readoutd.daemon.settings.config import Config
from readoutd.daemon.store.history import ModelHistory
from readoutd.daemon.supervisor.calibrations import Calibrations
from readoutd.daemon.supervisor.candidates import Candidates
from readoutd.daemon.supervisor.loop_process import CurrentLoop
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.errors import DaemonError
from readoutd.version import __version__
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
        loop: CurrentLoop,
        status: Callable[[], Awaitable[ControlResult]],
    ) -> None:
        self._config, self._changes, self._loop = config, changes, loop
        self._calibration_limit = calibrations.limit
        self._table: dict[str, Callable[..., Awaitable[ControlResult]]] = {
            "hello": self._hello,
            "status": status,
            "list": self._list,
            "push": changes.push,
            "pull": changes.pull,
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

    async def _list(self, channel: str | None) -> ControlResult:
        if channel is not None:
            await self._changes.require_known(channel)
        names = [channel] if channel else sorted(self._changes.channels())
        histories = {name: await self._changes.current_history(name) for name in names}
        stored = self._changes.store.has
        return {"channels": {name: _listing(history, stored) for name, history in histories.items()}}

    async def _tap(self, stream: str, token: str, answers: bool) -> ControlResult:
        if self._config.streams and stream not in self._config.streams:
            raise DaemonError(f"this daemon does not take stream {stream}; it has {', '.join(self._config.streams)}")
        reply = await self._loop.ask({"do": "tap", "stream": stream, "token": tap_token(token, answers)})
        if reply["sizes"] is None:
            raise DaemonError("the daemon is being recorded by too many clients; stop one of them")
        bounds = pairwise(accumulate(reply["sizes"], initial=0))
        return tap_result([reply["data"][start:end] for start, end in bounds], answers)


def _working_folder() -> str | None:
    """The folder from which relative ``ipc://`` addresses start; None if it has been removed."""
    try:
        return os.getcwd().encode(errors="replace").decode()
    except OSError:
        return None


def _listing(history: ModelHistory, is_stored: Callable[[str], bool]) -> ControlResult:
    return {
        "model": history.active,
        "held": history.held,
        "rollback": history.earlier[-1] if history.earlier else None,
        "candidate": history.candidate and history.candidate.model_dump(),
        "history": [change.model_dump() | {"stored": is_stored(change.model)} for change in history.changes],
    }
