"""The server for the control socket."""

import logging
from collections.abc import Awaitable, Callable
from typing import Any

import zmq
import zmq.asyncio

from readoutd.client.connection import new_socket
from readoutd.daemon.access import AccessControl
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.tasks import Tasks
from readoutd.errors import ReadoutError
from readoutd.wire.control import BadRequest, ControlRequest, decode_request, encode_refusal, encode_result
from readoutd.wire.limits import MIB

_OPEN_REQUESTS = 128
_OPEN_MODELS = 4  # in units of limits.model: the bytes that open requests may hold

log = logging.getLogger(__name__)


class ControlServer:
    """Receives control requests, passes them to ``perform``, and sends the replies.

    It binds at once, and answers from `start` on. Requests run concurrently, so a slow one delays no other.
    """

    def __init__(self, config: Config, perform: Callable[[ControlRequest], Awaitable[Any]]) -> None:
        self._perform = perform
        self._tasks = Tasks()
        self._free_bytes = _OPEN_MODELS * max(config.limits.model, 16 * MIB)
        self._context = zmq.asyncio.Context()
        self._socket: Any = new_socket(self._context, zmq.ROUTER, None)
        self._socket.rcvhwm, self._socket.sndhwm = 8, 2 * _OPEN_REQUESTS
        self._socket.maxmsgsize = config.limits.model + max(config.limits.model, 64 * MIB)
        try:
            self.address = AccessControl(config, self._context).bind(self._socket, config.control)
        except ReadoutError:
            self._context.destroy(0)
            raise

    def start(self) -> None:
        self._tasks.start(self._listen())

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
                await self._socket.send_multipart([*envelope, encode_refusal(error.id, str(error))])
                continue
            if len(self._tasks) > _OPEN_REQUESTS or len(payload) > self._free_bytes:
                busy = "the daemon is busy with other requests; try again when they have finished"
                await self._socket.send_multipart([*envelope, encode_refusal(request.id, busy)])
                continue
            self._free_bytes -= len(payload)
            self._tasks.start(self._answer(envelope, request, len(payload)))

    async def _answer(self, envelope: list[bytes], request: ControlRequest, size: int) -> None:
        try:
            reply = encode_result(request.id, await self._perform(request))
        except (ReadoutError, OSError) as error:
            log.warning("refused %s: %s", request.op, error)
            reply = encode_refusal(request.id, str(error))
        except Exception as error:
            log.exception("internal error in %s; please report it", request.op)
            reply = encode_refusal(request.id, f"internal error ({type(error).__name__}); see the daemon's log")
        finally:
            self._free_bytes += size
        await self._socket.send_multipart([*envelope, reply])
