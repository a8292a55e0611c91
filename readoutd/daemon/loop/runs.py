"""Detect the boundaries between experiments, from the ``run`` that frames name."""

import math

RUN_TIMEOUT = 60.0
"""Seconds without one of its frames after which a run counts as over, once another frame comes."""
_MAX_RUNS = 64


class RunTracker:
    """Tracks one channel's runs. ``current`` is the one that is going on, if any.

    Calibration frames are often sent between an experiment's, with no run or with one of their own. So a frame without
    a run, or the return to a run seen within `RUN_TIMEOUT`, is no boundary.
    """

    __slots__ = ("_last_seen", "current")

    def __init__(self) -> None:
        self.current: str | None = None
        self._last_seen: dict[str, float] = {}

    def observe(self, run: str | None, now: float) -> bool:
        """Record a frame's run, and return whether the model may change just before this frame."""
        last_seen = self._last_seen
        if run is None:
            if self.current is not None and now - last_seen[self.current] > RUN_TIMEOUT:
                self.current = None
            return self.current is None
        if run == self.current:
            last_seen[run] = now
            return False
        last = last_seen.pop(run, None)
        if len(last_seen) >= _MAX_RUNS:
            del last_seen[next(iter(last_seen))]
        self.current, last_seen[run] = run, now
        return last is None or now - last > RUN_TIMEOUT

    def steady_until(self, run: str | None) -> float | None:
        """The time until which frames of this run leave the current one as it is. None if the next would not."""
        if run == self.current:
            return math.inf
        return self._last_seen[self.current] + RUN_TIMEOUT if run is None and self.current is not None else None


class CalibrationRuns:
    """Tells whether calibration shots belong to another run than those that were doubted.

    They do under another name, or after `RUN_TIMEOUT` without any of the doubted run's.
    """

    def __init__(self) -> None:
        self._last: tuple[str | None, float | None] = None, None
        self._doubted: tuple[str | None, float | None] = None, None

    def begin_doubt(self) -> str | None:
        """Doubt the run of the last calibration shots, and return its name."""
        self._doubted = self._last
        return self._last[0]

    def resume(self, run: str | None) -> None:
        """Doubt a run that was doubted before a restart, as if it were still going on."""
        self._doubted = run, None

    def observe(self, run: str | None, now: float) -> bool:
        """Record a calibration frame, and return whether it is of another run than the doubted one."""
        self._last, (name, last) = (run, now), self._doubted
        if run != name or (last is not None and now - last > RUN_TIMEOUT):
            return True
        self._doubted = self._last
        return False
