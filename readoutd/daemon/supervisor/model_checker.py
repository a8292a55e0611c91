"""Load, check and warm a model, away from the shot path."""

import asyncio
import socket
import subprocess
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from readoutd.daemon.ipc.async_link import AsyncLink
from readoutd.daemon.ipc.child import describe_exit, spawn
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.scheduling import background_threads
from readoutd.daemon.model_timing import ModelTiming, measure_timing
from readoutd.daemon.settings.config import Config
from readoutd.errors import ModelError
from readoutd.model.file import ModelFile, read_model
from readoutd.model.model import Model
from readoutd.model.network import Foreign
from readoutd.units import format_size, format_time
from readoutd.wire.limits import MIB

_SHOT_FIELDS = ("states", "samples", "quadratures", "needs_phase", "sample_period", "adc_range")
_CACHED_MODELS, _CACHED_MODEL_BYTES = 16, 4 * MIB
_STARTING_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A model that has passed its check shots on the engine that will run it.

    fallback, weights: packed for the kernel. ``weights`` is empty for a model that runs in a worker.
    """

    file: ModelFile
    timing: ModelTiming
    fallback: bytes
    weights: bytes

    @property
    def id(self) -> str:
        return self.file.id

    @property
    def engine(self) -> str:
        return "numba" if self.weights else "onnxruntime"

    def as_message(self) -> Message:
        """The fields from which the shot loop builds a `ServedModel`. The weights follow as the message's data."""
        return {
            "model": self.id,
            "shots": {name: getattr(self.file.info, name) for name in _SHOT_FIELDS},
            "call_cost": self.timing.call,
            "shot_cost": self.timing.shot,
            "fallback_size": len(self.fallback) // 4,
        }


@dataclass(frozen=True)
class WorkerProcess:
    """A warm worker process, and the socket on which it takes frames."""

    pid: int
    end: socket.socket
    timing: ModelTiming


class ModelChecker:
    """Checks models, and owns the worker processes.

    A model for the kernel is checked in a thread, and any other in the worker process that then serves it.
    """

    def __init__(self, config: Config) -> None:
        self._engine, self._limits = config.engine, config.limits
        self._cache: dict[bytes, CheckedModel] = {}
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._spares: dict[CheckedModel, WorkerProcess] = {}
        self._threads = background_threads(_STARTING_AT_ONCE, "check")
        self._starting = asyncio.Semaphore(_STARTING_AT_ONCE)

    @asynccontextmanager
    async def checked(self, content: bytes, name: str = "the model file") -> AsyncIterator[CheckedModel]:
        """Check a model file, and yield the `CheckedModel`. Raises `ModelError` if it fails.

        Within the block, `worker_for` returns the worker that made the check.
        """
        if len(content) > self._limits.model:
            raise ModelError(
                f"{name} is larger than the limit of {format_size(self._limits.model)} for a model; raise limits.model"
            )
        model = self._cache.get(content) if len(content) <= _CACHED_MODEL_BYTES else None
        model = model or await self._check(content, name)
        try:
            yield model
        finally:
            if spare := self._spares.pop(model, None):
                spare.end.close()

    async def worker_for(self, model: CheckedModel) -> WorkerProcess | None:
        """A warm worker for this model, started if need be; None for a model that runs on the kernel."""
        if model.weights:
            return None
        return self._spares.pop(model, None) or await self._start_worker(model.file)

    def kill(self, pid: int) -> None:
        """Kill a worker, if this pid is one of ours."""
        if pid in self._processes:
            self._processes[pid].kill()

    def alive(self, pids: set[int]) -> set[int]:
        """Those of ``pids`` that are workers and have not been reaped."""
        return pids & self._processes.keys()

    def reap(self) -> None:
        """Forget the workers that have exited."""
        self._processes = {pid: process for pid, process in self._processes.items() if process.poll() is None}

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes.values():
            process.kill()
            process.wait()

    async def _check(self, content: bytes, name: str) -> CheckedModel:
        event_loop = asyncio.get_running_loop()
        file = await event_loop.run_in_executor(self._threads, read_model, content, name)
        if self._engine == "numba" and file.network and not isinstance(file.network.middle, Foreign):
            await asyncio.to_thread(_load_kernel)
            model = await event_loop.run_in_executor(self._threads, _for_kernel, file)
            if len(content) <= _CACHED_MODEL_BYTES:
                self._cache = dict(list(self._cache.items())[1 - _CACHED_MODELS :]) | {content: model}
            return model
        fallback = await asyncio.to_thread(_packed_fallback, file)
        worker = await self._start_worker(file)
        model = CheckedModel(file, worker.timing, fallback, b"")
        self._spares[model] = worker
        return model

    async def _start_worker(self, file: ModelFile) -> WorkerProcess:
        async with self._starting:
            process, link = spawn("readoutd.daemon.worker")
            self._processes[process.pid] = process
            replies: asyncio.Queue[Message | None] = asyncio.Queue()
            async_link = AsyncLink(link, replies.put_nowait)
            ending = asyncio.create_task(async_link.closed.wait())
            ending.add_done_callback(lambda _: replies.put_nowait(None))
            try:
                async_link.send({"memory": self._limits.worker_memory}, [file.content])
                timing = await self._await_check(file, process, replies)
            except BaseException:
                async_link.close()
                process.kill()
                raise
            return WorkerProcess(process.pid, async_link.detach(), timing)

    async def _await_check(
        self, file: ModelFile, process: subprocess.Popen[bytes], replies: asyncio.Queue[Message | None]
    ) -> ModelTiming:
        try:
            reply = await asyncio.wait_for(replies.get(), self._limits.worker_timeout)
        except TimeoutError:
            raise ModelError(
                f"model {file.id} did not finish its check shots in {format_time(self._limits.worker_timeout)}; "
                "use a faster model, or raise limits.worker_timeout"
            ) from None
        if reply is None:
            raise ModelError(
                f"the process that checked model {file.id} {describe_exit(await asyncio.to_thread(process.wait))}; "
                "the model may need more than limits.worker_memory"
            )
        if "error" in reply:
            raise ModelError(f"model {file.id} failed its check: {reply['error']}")
        return ModelTiming(reply["call"], reply["shot"])


def _load_kernel() -> None:
    """Load the compiled kernel. That first takes seconds, so it is done neither on import nor at a low priority."""
    from readoutd.model.kernel.run import warm

    warm()


def _for_kernel(file: ModelFile) -> CheckedModel:
    from readoutd.model.kernel.run import pack

    assert file.network is not None
    timing = measure_timing(Model(file))
    return CheckedModel(file, timing, _packed_fallback(file), pack(file.network).tobytes())


def _packed_fallback(file: ModelFile) -> bytes:
    from readoutd.model.kernel.run import pack

    if isinstance(file.info.fallback.middle, Foreign):
        raise ModelError(f"model {file.id} has a fallback that is no matched filter; copy it again or retrain")
    return pack(file.info.fallback).tobytes()
