"""Have the supervisor's threads offer their cores to others several times a millisecond, while they change a model.

A thread that wakes for a frame does not always get the core from one of ours, whatever their priorities. Linux then
decides again only at its next tick, up to 4 ms later. So while one of our threads works, a timer sends it a signal
whose handler is the C library's ``sched_yield``. That needs no privilege, and also cuts up code that is not ours.

Where every core is taken, a thread that yields gets next to none. So a change that takes long stops all yielding until
it is done, and two in a row stop it for a while. The state is the process's, as a signal's handler is. On other systems
than Linux nothing changes.
"""

import asyncio
import contextlib
import ctypes
import selectors
import signal
import struct
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache

PATIENCE = 0.5
"""The seconds for which a change of model may yield."""
REST = 10.0
"""The seconds without yielding after a second change in a row that took longer: one may only have met a slow disk."""

_PERIOD_NS = 100_000
_THREAD_ID = 4  # SIGEV_THREAD_ID
_EVENT = struct.Struct("Piii44x")  # struct sigevent: value, signal, how to notify, thread
_TIMES = struct.Struct("4l")  # struct itimerspec: the period and the first delay, in seconds and nanoseconds
_RUNNING, _STOPPED = _TIMES.pack(0, _PERIOD_NS, 0, _PERIOD_NS), _TIMES.pack(0, 0, 0, 0)


@cache
def _timer_library() -> ctypes.PyDLL | None:
    """The library with POSIX timers, once the signal's handler is set; None on a system that this is not for."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return None
    try:
        library = ctypes.PyDLL("librt.so.1")
    except OSError:
        return None
    library.signal(signal.SIGURG, library.sched_yield)  # system calls go on after it, and no other part uses it
    return library


class _YieldTimer:
    """The timer of the thread that makes it. Any thread may stop it."""

    def __init__(self) -> None:
        self._library, self._id, self._is_running = _timer_library(), ctypes.c_void_p(), False
        if self._library:
            event = _EVENT.pack(0, signal.SIGURG, _THREAD_ID, threading.get_native_id())
            if self._library.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(self._id)):
                self._library = None

    def set(self, *, running: bool) -> None:
        if self._library and running != self._is_running:
            self._is_running = running
            self._library.timer_settime(self._id, 0, _RUNNING if running else _STOPPED, None)


class _Yielding:
    """Decides when threads yield, and owns their timers. Those are kept, as the threads last as long as the process."""

    def __init__(self) -> None:
        self._timers: dict[int, _YieldTimer] = {}
        self._changes: set[object] = set()
        self._overdue: set[object] = set()
        self._last_was_overdue, self._rest_until = False, 0.0

    @property
    def is_on(self) -> bool:
        """Whether a change is under way that has the time to give way to frames."""
        return bool(self._changes) and not self._overdue and time.monotonic() >= self._rest_until

    @contextlib.contextmanager
    def during_change(self) -> Iterator[None]:
        """Have working threads yield for the length of a ``with`` block on the event loop, or for `PATIENCE`."""
        self._changes.add(change := object())
        deadline = asyncio.get_running_loop().call_later(PATIENCE, self._stop_for, change)
        try:
            self.begin_work()
            yield
        finally:
            deadline.cancel()
            self._last_was_overdue = change in self._overdue
            self._changes.remove(change)
            self._overdue.discard(change)

    def begin_work(self) -> None:
        """Note that this thread computes from now until `end_work`."""
        if self.is_on:
            if (thread := threading.get_native_id()) not in self._timers:
                self._timers[thread] = _YieldTimer()
            self._timers[thread].set(running=True)
        else:
            self.end_work()

    def end_work(self) -> None:
        """Note that this thread is about to sleep, from which its timer would wake it."""
        if timer := self._timers.get(threading.get_native_id()):
            timer.set(running=False)

    def _stop_for(self, change: object) -> None:
        self._overdue.add(change)
        if self._last_was_overdue:
            self._rest_until = time.monotonic() + REST
        for timer in list(self._timers.values()):
            timer.set(running=False)


yielding = _Yielding()


class _YieldingSelector(selectors.DefaultSelector):
    """Tells `yielding` when an event loop works, which is whenever it does not wait here."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout != 0:
            yielding.end_work()
        events = super().select(timeout)
        yielding.begin_work()
        return events


def yielding_event_loop() -> asyncio.AbstractEventLoop:
    """An event loop whose thread yields during a change of model, as those of `background_threads` do."""
    return asyncio.SelectorEventLoop(_YieldingSelector())
