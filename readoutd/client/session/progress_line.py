"""The default display of a long call's progress: one line of ASCII, rewritten in place."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal, TextIO

from readoutd.errors import ConfigError
from readoutd.progress import Progress, silent

_QUIET, _REDRAW = 1.0, 0.2
_WIDTH = 79  # a line that wraps cannot be rewritten


class ProgressLine:
    """A `Progress` that writes nothing for the first second, and leaves nothing behind."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock = stream, clock
        self._start = clock()
        self._due, self._shown = self._start + _QUIET, 0

    def __call__(self, what: str, done: int, total: int) -> None:
        if (now := self._clock()) >= self._due:
            figures = f": {done:,} of {total:,}, {now - self._start:.0f} s"
            line = what[: _WIDTH - len(figures)] + figures
            self._write("\r" + line.ljust(self._shown))
            self._due, self._shown = now + _REDRAW, len(line)

    def erase(self) -> None:
        if self._shown:
            self._write("\r" + " " * self._shown + "\r")

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed terminal must not cost the labels
            self._stream.write(text)
            self._stream.flush()


@contextmanager
def shown_progress(progress: Progress | bool | None) -> Iterator[Progress]:
    """The callback for a ``progress`` argument: the user's own, none for False, or else a line where one is seen."""
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool | None):
        raise ConfigError(f"progress is {progress!r:.60}, but must be a function of (what, done, total), or False")
    elif stream := _watched_stream(progress):
        line = ProgressLine(stream)
        try:
            yield line
        finally:
            line.erase()
    else:
        yield silent


def _watched_stream(wanted: Literal[True, False] | None) -> TextIO | None:
    """Where a person sees a line: a notebook's output, in which stderr would be red, or a terminal."""
    if wanted is False:
        return None
    if type(sys.stdout).__module__.startswith("ipykernel"):
        return sys.stdout
    with suppress(AttributeError, ValueError):
        if wanted or sys.stderr.isatty():
            return sys.stderr
    return None
