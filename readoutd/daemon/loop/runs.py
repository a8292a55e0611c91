"""Where one experiment ends and the next begins, from the ``run`` that frames name."""

SILENCE = 60.0
"""Seconds without a frame after which other frames show that a run is over."""
_REMEMBERED = 64


class RunTracker:
    """One channel's runs. ``current`` is the one that is going on, if any.

    Calibration frames are often sent between an experiment's, with no run or with one of their own. So a frame
    without a run, or the return to a run that was just heard, is no boundary.
    """

    __slots__ = ("_heard", "current")

    def __init__(self) -> None:
        self.current: str | None = None
        self._heard: dict[str, float] = {}

    def observe(self, run: str | None, now: float) -> bool:
        """Whether the model may change just before this frame."""
        heard = self._heard
        if run is None:
            if self.current is not None and now - heard[self.current] > SILENCE:
                self.current = None
            return self.current is None
        if run == self.current:
            heard[run] = now
            return False
        last = heard.pop(run, None)
        if len(heard) >= _REMEMBERED:
            del heard[next(iter(heard))]
        self.current, heard[run] = run, now
        return last is None or now - last > SILENCE
