"""A child's heartbeat: a counter in memory that it shares with the supervisor, so that no queue can delay it."""

import math
import mmap
import os
import tempfile

BEAT_INTERVAL = 0.5
"""The longest time, in seconds, between two beats of a child that is waiting for work."""
_BEATS, _ALLOWANCE = range(2)
_SIZE = 16


class Heartbeat:
    """One end of a heartbeat. The child calls `beat`, and the supervisor reads `beats` and `allowance`.

    ``descriptor`` is the shared file, from `shared_file`, and may be closed afterwards.
    """

    def __init__(self, descriptor: int) -> None:
        self._cells = memoryview(mmap.mmap(descriptor, _SIZE)).cast("d")

    def beat(self, allowance: float = math.inf) -> None:
        """Show progress, and announce up to ``allowance`` seconds of computing before the next beat.

        Work that has a time limit of its own, such as a fit, leaves the allowance infinite.
        """
        self._cells[_ALLOWANCE] = allowance
        self._cells[_BEATS] += 1

    @property
    def beats(self) -> int:
        return int(self._cells[_BEATS])

    @property
    def allowance(self) -> float:
        return self._cells[_ALLOWANCE]


def shared_file() -> int:
    """The descriptor of a new file for a `Heartbeat`. On Linux it needs no disk, which may be full."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("heartbeat")
    else:
        descriptor, path = tempfile.mkstemp()
        os.unlink(path)
    os.ftruncate(descriptor, _SIZE)
    return descriptor
