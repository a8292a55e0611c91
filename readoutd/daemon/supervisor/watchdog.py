"""The watchdog, which kills any child that makes no progress. Its owner then replaces it, as after a crash."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import psutil

from readoutd.daemon.ipc.child import ChildProcess, running_children
from readoutd.daemon.ipc.heartbeat import BEAT_INTERVAL

STALLED_AFTER = 0.5
HUNG_AFTER = 5.0
"""Seconds without progress, counted from when a heartbeat is overdue."""
_OVERDUE = 2 * BEAT_INTERVAL
_LONGEST_STEP = 0.5
"""The most seconds that one look may count. A longer gap means that the watchdog, too, was not running."""
_NAMES = {"loop": "the shot loop", "worker": "a worker", "retrain": "a trainer"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Activity:
    """What the system says of a process: the state of its main thread, and its seconds of processor time."""

    state: Literal["running", "stopped", "blocked"]
    processor_time: float


class ProgressRecord:
    """Decides, from one child's heartbeat and activity, for how long it has made no progress.

    A beat is progress, and so is computing, up to the allowance that came with the last beat. Waiting for a core is no
    fault of the child's, so computing is counted in processor time.

    stuck_for: those seconds. how: ``stopped``, ``blocked`` or ``spinning``.
    """

    def __init__(self) -> None:
        self._beats = -1
        self._reset()

    def _reset(self) -> None:
        self._silent = self._idle = self._computed = self.stuck_for = 0.0
        self._last: Activity | None = None
        self.how = ""

    def observe(self, step: float, beats: int, allowance: float, activity: Callable[[], Activity | None]) -> None:
        """Take a look, ``step`` seconds after the last. ``activity`` is called only when the heartbeat is overdue."""
        if beats != self._beats:
            self._beats = beats
            self._reset()
            return
        step = min(step, _LONGEST_STEP)
        self._silent += step
        if self._silent < _OVERDUE or (now := activity()) is None:
            return
        last, self._last = self._last or now, now
        used = now.processor_time - last.processor_time
        self._computed += used
        if used or now.state == "running":
            self._idle = max(0.0, self._idle - used)  # a process that only wakes to sleep again is still stuck
            self.how = "spinning"
        else:
            self._idle += step
            self.how = now.state
        self.stuck_for = max(self._idle, self._computed - allowance)


class Watchdog:
    """Keeps a `ProgressRecord` for each of the daemon's children, and kills those that are hung."""

    def __init__(self, now: float) -> None:
        self._records: dict[ChildProcess, ProgressRecord] = {}
        self._last_look = now

    def look(self, now: float) -> None:
        """Look at every child once. Call it a few times a second."""
        step, self._last_look = now - self._last_look, now
        self._records = {child: self._records.get(child) or ProgressRecord() for child in running_children()}
        for child, record in self._records.items():
            allowance = child.heartbeat.allowance
            activity = partial(_read_activity, child.pid, math.isinf(allowance))
            record.observe(step, child.heartbeat.beats, allowance, activity)
            if record.stuck_for >= HUNG_AFTER and child.hang is None:
                hang = f"made no progress for {_OVERDUE + HUNG_AFTER:.0f} s (it was {record.how})"
                log.error("%s, process %d, %s; killing it", _NAMES.get(child.role, "a child"), child.pid, hang)
                child.kill_as_hung(hang)

    def stalled(self, role: str) -> bool:
        """Whether a child with this role has lately made no progress, and still lives."""
        return any(
            child.role == role and child.returncode is None and record.stuck_for >= STALLED_AFTER
            for child, record in self._records.items()
        )


def _read_activity(pid: int, any_thread: bool) -> Activity | None:
    """A process's `Activity`, or None once it has ended.

    Unless ``any_thread``, only the main thread's time counts: ZeroMQ's thread goes on beside a shot loop that hangs.
    """
    try:
        process = psutil.Process(pid)
        status = process.status()
        threads = [each for each in process.threads() if any_thread or each.id == pid]
    except psutil.Error:
        return None
    if status in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD):
        return None
    seconds = sum(each.user_time + each.system_time for each in threads)
    if status == psutil.STATUS_RUNNING:
        return Activity("running", seconds)
    return Activity("stopped" if status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP) else "blocked", seconds)
