"""The server for the control socket."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any

import zmq
import zmq.asyncio

from readoutd.client.connection import new_socket
from readoutd.daemon.access import AccessControl
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.peers import Peers
from readoutd.daemon.ipc.unsent import UnsentBytes
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.tasks import Tasks
from readoutd.errors import ReadoutError
from readoutd.wire.control import BadRequest, ControlRequest, decode_request, encode_refusal, encode_result

_OPEN_REQUESTS = 128
_LARGE_REPLIES = ("pull", "tap")  # each of these is carried out for one client at a time
_REPORT_EVERY = 0.25

log = logging.getLogger(__name__)


class ControlServer:
    """Receives control requests, passes them to ``perform``, and sends the replies.

    It binds at once, and answers from `start` on. Requests run concurrently, so a slow one delays no other.
    ``dropped`` is told of each client that was disconnected.
    """

    def __init__(
        self,
        config: Config,
        perform: Callable[[ControlRequest], Awaitable[Any]],
        dropped: Callable[[Message], object],
    ) -> None:
        self._perform, self._dropped = perform, dropped
        self._turns = {op: asyncio.Lock() for op in _LARGE_REPLIES}
        self._tasks = Tasks()
        self._free_bytes = config.limits.open_requests
        self._context = zmq.asyncio.Context()
        self._socket: Any = new_socket(self._context, zmq.ROUTER, None)
        self._socket.rcvhwm, self._socket.sndhwm = 1, 2 * _OPEN_REQUESTS
        self._socket.maxmsgsize = config.limits.largest_request
        self._peers = Peers(self._socket)
        self._unsent = UnsentBytes(self._peers, config.limits.replies)
        try:
            self.address = AccessControl(config, self._context).bind(self._socket, config.control)
        except ReadoutError:
            self._context.destroy(0)
            raise

    def start(self) -> None:
        self._tasks.start(self._listen())
        self._tasks.start(self._report_dropped())

    async def close(self) -> None:
        await self._tasks.cancel()
        self._context.destroy(200)

    async def _listen(self) -> None:
        while True:
            *envelope, payload = await self._socket.recv_multipart()
            try:
                request = decode_request(payload)
            except BadRequest as error:
                log.warning("refused a control request: %s", error)
                await self._send(envelope, encode_refusal(error.id, str(error)))
                continue
            if len(self._tasks) > _OPEN_REQUESTS + 1 or len(payload) > self._free_bytes:
                busy = "the daemon is busy with other requests; try again when they have finished"
                await self._send(envelope, encode_refusal(request.id, busy))
                continue
            self._free_bytes -= len(payload)
            self._tasks.start(self._answer(envelope, request, len(payload)))

    async def _answer(self, envelope: list[bytes], request: ControlRequest, size: int) -> None:
        try:
            async with self._turns.get(request.op) or contextlib.nullcontext():
                reply = encode_result(request.id, await self._perform(request))
        except (ReadoutError, OSError) as error:
            log.warning("refused %s: %s", request.op, error)
            reply = encode_refusal(request.id, str(error))
        except Exception as error:
            log.exception("internal error in %s; please report it", request.op)
            reply = encode_refusal(request.id, f"internal error ({type(error).__name__}); see the daemon's log")
        finally:
            self._free_bytes += size
        await self._send(envelope, reply)

    async def _send(self, envelope: list[bytes], reply: bytes) -> None:
        size = sum(map(len, envelope)) + len(reply)
        self._unsent.until_sample -= size
        last = reply if self._unsent.until_sample >= 0 else self._unsent.sample(reply, size)
        await self._socket.send_multipart([*envelope, last])

    async def _report_dropped(self) -> None:
        while True:
            await asyncio.sleep(_REPORT_EVERY)
            while self._peers.oversized:
                self._dropped({"cause": "request", "address": self._peers.oversized.popleft().name})
            while self._unsent.disconnected:
                self._dropped({"cause": "replies", "address": self._unsent.disconnected.popleft()})
