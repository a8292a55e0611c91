"""Tell the scheduler which of our threads must answer at once, and which can wait.

Since Linux 6.12 a thread that wakes may take the core from one with a longer time slice. Unlike a priority, a slice
needs no privilege and changes nobody's share of the processor, so a busy host cannot starve the supervisor.
"""

import contextlib
import ctypes
import os
import platform
import struct
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from readoutd.daemon.ipc.yielding import yielding

SHORT_SLICE = 200e-6
"""The time slice, in seconds, of the processes that frames pass through."""
LONG_SLICE = 20e-3
"""The time slice of the supervisor, and so of the trainer that it starts."""

_BACKGROUND_NICE = 10  # a tenth of a busy core: such a thread may hold the GIL, so it must not starve
_BACKGROUND_SLICE = 3e-3  # longer than the usual one, but not by much: to yield is to lose the rest of it
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python and older C libraries have no function for it
_ATTRIBUTES = struct.Struct("IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def request_time_slice(seconds: float) -> None:
    """Ask Linux for time slices of this length, for this thread and the threads and children that it starts.

    Where the system does not support that, nothing changes.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if sys.platform != "linux" or call is None or sys.maxsize < 2**32 or os.sched_getscheduler(0) != os.SCHED_OTHER:
        return
    nice = os.getpriority(os.PRIO_PROCESS, 0)
    attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, os.SCHED_OTHER, 0, nice, 0, round(1e9 * seconds), 0, 0)
    ctypes.CDLL(None).syscall(call, 0, attributes, 0)


class _YieldingPool(ThreadPoolExecutor):
    """A pool that tells `yielding` when each of its threads works."""

    def submit(
        self, call: Callable[_Arguments, _Result], /, *arguments: _Arguments.args, **options: _Arguments.kwargs
    ) -> Future[_Result]:
        def work() -> _Result:
            yielding.begin_work()
            try:
                return call(*arguments, **options)
            finally:
                yielding.end_work()

        return super().submit(work)


def background_threads(count: int, name: str) -> ThreadPoolExecutor:
    """A pool of low-priority threads, for work of some milliseconds that must not delay a frame.

    They yield during a change of model.
    Only on Linux does a thread have a priority of its own; elsewhere they are ordinary threads.
    """

    def lower_priority() -> None:
        with contextlib.suppress(OSError):
            os.nice(_BACKGROUND_NICE)
        request_time_slice(_BACKGROUND_SLICE)

    return _YieldingPool(count, name, lower_priority if sys.platform == "linux" else None)
