"""The supervisor's handle on the shot loop's process: start it, send it commands, notice that it has died."""

import asyncio
import itertools
import os
import socket
from collections.abc import Callable, Iterable

from readoutd.daemon.ipc.async_link import AsyncLink
from readoutd.daemon.ipc.child import spawn
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.settings.config import Config
from readoutd.errors import DaemonError
from readoutd.wire.limits import MIB

_STOP_TIMEOUT = 15.0
# By default glibc hands a large frame's memory back to the system, and the next frame takes a fault on every page.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * MIB), "MALLOC_TRIM_THRESHOLD_": str(32 * MIB)}
# With many channels, finding the pages of their weights and shots takes as long as labelling. glibc knows it from 2.35.
_HUGE_PAGES = "glibc.malloc.hugetlb=1"


class LoopEnded(DaemonError):
    """The shot loop ended before it had carried out a command."""


class LoopProcess:
    """One shot loop process, from its start to its exit.

    ``on_message`` gets the messages that it sends unasked, in order with the acknowledgements.
    """

    def __init__(self, config: Config, on_message: Callable[[Message], None]) -> None:
        self._on_message = on_message
        tunables = ":".join(filter(None, (_HUGE_PAGES, os.environ.get("GLIBC_TUNABLES"))))  # the operator's win
        self._process, link = spawn("readoutd.daemon.loop", _KEEP_MEMORY | {"GLIBC_TUNABLES": tunables})
        self._link = AsyncLink(link, self._dispatch)
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[Message]] = {}
        self._failure: str | None = None
        self.ended = asyncio.create_task(self._watch())
        """Its result is a sentence on how the process ended."""
        self._link.send({"config": config.model_dump(mode="json")})

    @property
    def pid(self) -> int:
        return self._process.pid

    def tell(self, command: Message, data: Iterable[bytes] = ()) -> None:
        """Send a command that is not acknowledged."""
        self._link.send(command, data)

    async def ask(self, command: Message, data: Iterable[bytes] = (), end: socket.socket | None = None) -> Message:
        """Send a command, and return its acknowledgement once it has been carried out. Raises `LoopEnded`."""
        ticket = next(self._tickets)
        self._link.send(command | {"ticket": ticket}, data, end)
        if self._link.closed.is_set():
            raise LoopEnded(await asyncio.shield(self.ended))
        self._waiting[ticket] = asyncio.get_running_loop().create_future()
        try:
            return await self._waiting[ticket]
        finally:
            del self._waiting[ticket]

    async def stop(self) -> None:
        """Stop the shot loop once it has answered the frames that it has received, or kill it after a timeout."""
        self._link.send({"do": "stop"})
        await asyncio.wait([self.ended], timeout=_STOP_TIMEOUT)
        await self.kill()

    async def kill(self) -> None:
        self._process.kill()
        await asyncio.shield(self.ended)

    def _dispatch(self, message: Message) -> None:
        if message["is"] == "failed":
            self._failure = message["error"]
        elif message["is"] != "done":
            self._on_message(message)
        elif (future := self._waiting.get(message["ticket"])) and not future.done():
            future.set_result(message)

    async def _watch(self) -> str:
        await self._link.closed.wait()
        while self._process.poll() is None:
            await asyncio.sleep(0.005)
        cause = self._failure or f"the shot loop {self._process.describe_end()}"
        for future in self._waiting.values():
            if not future.done():
                future.set_exception(LoopEnded(cause))
        return cause


class CurrentLoop:
    """A reference to the shot loop that is serving now. During a restart, commands wait for the next one."""

    def __init__(self) -> None:
        self._process: LoopProcess | None = None
        self._changed = asyncio.Event()

    @property
    def current(self) -> LoopProcess | None:
        """The shot loop that is serving, or None while there is none."""
        return self._process if self._process and not self._process.ended.done() else None

    def set(self, process: LoopProcess) -> None:
        self._process = process
        self._changed.set()

    async def running(self) -> LoopProcess:
        """Wait until a shot loop is serving, and return it."""
        while (process := self.current) is None:
            self._changed.clear()
            await self._changed.wait()
        return process

    async def ask(self, command: Message) -> Message:
        """Send a command to the current shot loop, and again to its successor if it ends first."""
        while True:
            try:
                return await (await self.running()).ask(command)
            except LoopEnded:
                continue
