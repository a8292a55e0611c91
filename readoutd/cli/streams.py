"""Standard output and error for the length of a command: they take any text, and their reader may go away."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from readoutd.display.encoding import has_escaped, spell_on

_ESCAPES = "note: some characters are shown by their numbers, after a backslash; set PYTHONIOENCODING=utf-8 to see them"


@contextmanager
def command_streams() -> Iterator[None]:
    """Within the block no character is an error, and a closed pipe ends the command quietly, with exit status 1."""
    try:
        with redirect_stdout(_prepared(sys.stdout)), redirect_stderr(_prepared(sys.stderr)):
            has_escaped()
            try:
                yield
            finally:
                if has_escaped():
                    print(_ESCAPES, file=sys.stderr)
    except BrokenPipeError:
        sys.exit(1)


def _prepared(stream: TextIO | None) -> TextIO | None:
    spell_on(stream)
    return None if stream is None else cast(TextIO, _PipeAwareStream(stream))


class _PipeAwareStream:
    """A text stream that raises `BrokenPipeError` when its reader has gone, on every system, and then drops all."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._noticing_closed_pipe():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._noticing_closed_pipe():
            self._stream.flush()

    @contextmanager
    def _noticing_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                raise
            with open(os.devnull, "wb") as nowhere:  # or Python would fail on what is buffered, as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
