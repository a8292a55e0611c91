"""Share the shots of a large batch among threads. They end with the call, so a fork or an exit finds none."""

import os
import threading
from collections.abc import Callable

from readoutd.errors import ConfigError


def check_threads(threads: object) -> None:
    """Raise `ConfigError` unless this is a limit on threads, or None."""
    if threads is not None and not (hasattr(threads, "__index__") and threads.__index__() >= 1):
        raise ConfigError(f"threads is {threads!r:.40}, but must be a whole number from 1, or None for every core")


def thread_limit(threads: int | None) -> int:
    """The cores that this thread may run on, but at most ``threads``, or without that ``OMP_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads is None:
        outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        threads = int(outermost) if outermost.isdecimal() else 0
    return min(cores, threads or cores)


def share(new_worker: Callable[[], Callable[[int, int], None]], shots: int, step: int, threads: int) -> None:
    """Work through the shots, ``step`` at a time, on this thread and ``threads`` − 1 others.

    Each thread calls a worker of its own with the first shot and the stop of whichever piece is next, so a core that is
    busy with something else only takes fewer. After an error or an interrupt no further piece is begun.
    """
    starts, lock = iter(range(0, shots, step)), threading.Lock()
    errors: list[BaseException] = []

    def work() -> None:
        try:
            worker = new_worker()
            while not errors:
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                worker(start, min(start + step, shots))
        except BaseException as error:
            errors.append(error)

    others = []
    for _ in range(threads - 1):
        thread = threading.Thread(target=work, name="readoutd-classify")
        try:
            thread.start()
        except RuntimeError:  # the system allows no more, or the interpreter is ending
            break
        others.append(thread)
    work()
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
