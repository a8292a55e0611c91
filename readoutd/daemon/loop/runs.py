"""Detect the boundaries between experiments, from the ``run`` that frames name."""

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
