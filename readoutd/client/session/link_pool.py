"""Lend each call of a session a link of its own, and close the sockets of those that lie idle."""

import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from readoutd.client.session.link import Route, SessionLink

IDLE = 2.0
"""Seconds. A subscriber that stayed would have the daemon queue other clients' answers for it, for days."""


class LinkPool:
    """The links that no call is using, each with the time since when.

    A link belongs to whoever has taken it from the queue. There is no lock, so an interrupt cannot leave one held.
    """

    def __init__(self, route: Route) -> None:
        self._route = route
        self._idle: deque[tuple[SessionLink, float]] = deque()
        self._pid: int | None = None
        self.closed = False

    @contextmanager
    def borrowed(self) -> Iterator[SessionLink]:
        """A link for one call. If the call ends in an error or an interrupt, nothing is left in its sockets."""
        if self._pid != os.getpid():  # neither sockets nor threads survive a fork
            self._idle, self._pid = deque(), os.getpid()
            threading.Thread(target=self._watch, name="session", daemon=True).start()
        try:
            link = self._idle.pop()[0]
        except IndexError:
            link = SessionLink(self._route)
        try:
            yield link
        except BaseException:
            link.close()
            raise
        self._idle.append((link, time.monotonic()))
        if self.closed:
            self.close()

    def close(self) -> None:
        """Close the idle links now, and the others when their calls end."""
        self.closed = True
        if self._pid == os.getpid():
            self._close_idle(0.0)

    def _watch(self) -> None:
        while not self.closed:
            time.sleep(IDLE / 4)
            self._close_idle(IDLE)

    def _close_idle(self, seconds: float) -> None:
        for _ in range(len(self._idle)):
            try:
                link, since = self._idle.popleft()
            except IndexError:
                return
            if self.closed or time.monotonic() - since >= seconds:
                link.close()
            else:
                self._idle.append((link, since))
