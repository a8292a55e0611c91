"""One call's time limit and progress."""

import time
from collections.abc import Callable

from readoutd.errors import DaemonError
from readoutd.progress import Progress

_REPEAT_EVERY = 0.25


class Waiting:
    """Reports a call's progress, and bounds the time for which it may make none.

    what, done, total: the arguments of the last report.
    """

    def __init__(self, timeout: float, progress: Progress, is_closed: Callable[[], bool]) -> None:
        self.timeout, self._progress, self._is_closed = timeout, progress, is_closed
        self.what, self.done, self.total = "", 0, 0
        self._reported = self._advanced = time.monotonic()

    @property
    def left(self) -> float:
        """The seconds until the call is to be given up."""
        return max(0.0, self._advanced + self.timeout - time.monotonic())

    def advance(self, what: str, done: int, total: int) -> None:
        """Report progress, and start the time limit again."""
        self.what, self.done, self.total = what, done, total
        self._require_open()
        self._progress(what, done, total)
        self._reported = self._advanced = time.monotonic()

    def idle(self) -> None:
        """Call this while nothing happens. It repeats the last report now and then, so that a display stays alive."""
        self._require_open()
        if self.what and time.monotonic() - self._reported > _REPEAT_EVERY:
            self._progress(self.what, self.done, self.total)
            self._reported = time.monotonic()

    def _require_open(self) -> None:
        if self._is_closed():
            raise DaemonError("this Session is closed; make a new one with readoutd.connect()")
