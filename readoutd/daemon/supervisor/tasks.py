"""Background work on the supervisor's event loop."""

import asyncio
import logging
from collections.abc import Coroutine, Iterator
from typing import Any

log = logging.getLogger(__name__)


class Tasks:
    """A set of background asyncio tasks. One that fails is logged, and the daemon goes on."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, Any]) -> None:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)

    async def cancel(self) -> None:
        """Cancel all tasks, and wait until they have ended."""
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("internal error; please report it", exc_info=task.exception())


def backoff_delays(first: float = 0.25, longest: float = 10.0) -> Iterator[float]:
    """The seconds to wait between attempts at something that keeps failing, doubling up to ``longest``."""
    while True:
        yield first
        first = min(2 * first, longest)
