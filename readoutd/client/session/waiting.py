"""One call's time limits and progress."""

import time
from collections.abc import Callable

from readoutd.errors import DaemonError
from readoutd.progress import Progress

_REPEAT_EVERY = 0.25
_FIRST_SILENCE, _LONGEST_SILENCE = 1.0, 60.0


class Silence:
    """How long to wait for an answer before the frames count as lost. It is given each wait's length in seconds.

    That is four times the longest that an answer has taken, and doubles while none comes.
    """

    def __init__(self, timeout: float) -> None:
        self._usual = self._allowed = min(_FIRST_SILENCE, timeout / 4)

    def note_answer(self, waited: float) -> None:
        self._usual = self._allowed = max(self._usual, min(4 * waited, _LONGEST_SILENCE))

    def is_too_long(self, waited: float) -> bool:
        if waited <= self._allowed:
            return False
        self._allowed = min(2 * self._allowed, _LONGEST_SILENCE)
        return True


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
