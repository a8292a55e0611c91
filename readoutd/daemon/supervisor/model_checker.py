"""Load, check and warm a model, away from the shot path."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass, replace

from readoutd.daemon.ipc.async_link import AsyncLink
from readoutd.daemon.ipc.child import ChildProcess, spawn
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.ipc.scheduling import background_threads
from readoutd.daemon.ipc.yielding import yielding
from readoutd.daemon.model_timing import ModelTiming, measure_timing
from readoutd.daemon.settings.config import Config
from readoutd.errors import ModelError
from readoutd.files import encoding_of
from readoutd.model.check.description import ShotDescription
from readoutd.model.file import ModelFile, check_description, read_model
from readoutd.model.model import Model
from readoutd.model.network import Foreign, cost_network
from readoutd.units import format_size, format_time
from readoutd.wire.limits import MIB

_SHOT_FIELDS = ("states", "samples", "quadratures", "needs_phase", "sample_period", "adc_range")
_CACHED_MODELS, _CACHED_MODEL_BYTES = 16, 4 * MIB
_STARTING_AT_ONCE = 4
_FRAMES_EXPECTED = 10.0  # seconds after the last; only then is it worth yielding, which makes a check slower

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A model that has passed its check shots on the engine that will run it.

    fallback, head, weights: packed for the kernel. ``weights`` is empty for a model that runs in a worker.
    description: of its calibration shots: its own, or one that was derived. Without one it cannot be checked.
    tables: the description's `WindowTables`, or three empty ones.
    """

    file: ModelFile
    timing: ModelTiming
    fallback: bytes
    head: bytes
    weights: bytes
    description: ShotDescription | None
    tables: tuple[bytes, ...]

    @classmethod
    def of(cls, file: ModelFile, timing: ModelTiming, on_kernel: bool, derived: bytes | None = None) -> "CheckedModel":
        """Pack a model. ``derived`` is the JSON of a description from calibration shots, if the store has one."""
        from readoutd.model.check.cost import pack_head
        from readoutd.model.from_weights import description_from_weights
        from readoutd.model.kernel.run import pack

        info, network = file.info, file.network
        head = pack_head(cost_network(network, info.fallback)).tobytes()
        weights = pack(network).tobytes() if on_kernel and network else b""
        description = info.description or _stored_description(file, derived) or description_from_weights(info, network)
        return cls(file, timing, pack(info.fallback).tobytes(), head, weights, description, _tables(description))

    def with_description(self, description: ShotDescription) -> "CheckedModel":
        return replace(self, description=description, tables=_tables(description))

    @property
    def packed(self) -> tuple[bytes, ...]:
        """The data that follows `as_message`."""
        return self.fallback, self.head, self.weights, *self.tables

    @property
    def id(self) -> str:
        return self.file.id

    @property
    def engine(self) -> str:
        return "numba" if self.weights else "onnxruntime"

    def as_message(self) -> Message:
        """The fields from which the shot loop builds a `ServedModel`."""
        return {
            "model": self.id,
            "shots": {name: getattr(self.file.info, name) for name in _SHOT_FIELDS},
            "call_cost": self.timing.call,
            "shot_cost": self.timing.shot,
            "sizes": [len(part) for part in self.packed],
            "confusion": self.file.info.confusion.counts.tolist(),
            "description": self.description and self.description.as_message(),
            "jump_mixture": self.file.info.jump_mixture and self.file.info.jump_mixture.as_message(),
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
    ``derived`` reads the description that was derived for the model with an id, if there is one.
    """

    def __init__(self, config: Config, derived: Callable[[str], bytes | None]) -> None:
        self._derived = derived
        self._engine, self._limits = config.engine, config.limits
        self._cache: dict[bytes, CheckedModel] = {}
        self._processes: dict[int, ChildProcess] = {}
        self._spares: dict[CheckedModel, WorkerProcess] = {}
        self._threads = background_threads(_STARTING_AT_ONCE, "check")
        self._starting = asyncio.Semaphore(_STARTING_AT_ONCE)
        self._loading: asyncio.Future[None] | None = None
        self._has_kernel = False
        self._frames_until = 0.0

    def prepare(self) -> None:
        """Begin to load the kernel, so that the first check does not have to wait for that."""
        self._loading = self._loading or asyncio.ensure_future(asyncio.to_thread(_load_kernel))

    def note_frames(self) -> None:
        """Note that the shot loop is answering frames, which a change of model must not delay."""
        self._frames_until = time.monotonic() + _FRAMES_EXPECTED

    @asynccontextmanager
    async def checked(self, content: bytes, name: str = "the model file") -> AsyncIterator[CheckedModel]:
        """Check a model file, and yield the `CheckedModel`. Raises `ModelError` if it fails.

        Within the block, `worker_for` returns the worker that made the check. While frames flow, the supervisor is
        `yielding` throughout, so also as the model is stored and served.
        """
        if len(content) > self._limits.model:
            raise ModelError(
                f"{name} is larger than the limit of {format_size(self._limits.model)} for a model; raise limits.model"
            )
        with yielding.during_change() if time.monotonic() < self._frames_until else nullcontext():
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

    def forget(self, model: CheckedModel) -> None:
        """Check this model's file afresh the next time, because it has been given a description."""
        self._cache.pop(model.file.content, None)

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
        if isinstance(file.info.fallback.middle, Foreign):
            raise ModelError(f"model {file.id} has a fallback that is no matched filter; copy it again or retrain")
        if not self._has_kernel:
            await asyncio.to_thread(_load_kernel)
            self._has_kernel = True
        derived = None if file.info.description else await asyncio.to_thread(self._derived, file.id)
        if self._engine == "numba" and file.network and not isinstance(file.network.middle, Foreign):
            model = await event_loop.run_in_executor(self._threads, _for_kernel, file, derived)
            if len(content) <= _CACHED_MODEL_BYTES:
                self._cache = dict(list(self._cache.items())[1 - _CACHED_MODELS :]) | {content: model}
            return model
        model = await asyncio.to_thread(CheckedModel.of, file, ModelTiming(0.0, 0.0), False, derived)
        worker = await self._start_worker(file)
        model = replace(model, timing=worker.timing)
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
        self, file: ModelFile, process: ChildProcess, replies: asyncio.Queue[Message | None]
    ) -> ModelTiming:
        try:
            reply = await asyncio.wait_for(replies.get(), self._limits.worker_timeout)
        except TimeoutError:
            raise ModelError(
                f"model {file.id} did not finish its check shots in {format_time(self._limits.worker_timeout)}; "
                "use a faster model, or raise limits.worker_timeout"
            ) from None
        if reply is None:
            await asyncio.to_thread(process.wait)
            raise ModelError(
                f"the process that checked model {file.id} {process.describe_end()}; "
                "the model may need more than limits.worker_memory"
            )
        if "error" in reply:
            raise ModelError(f"model {file.id} failed its check: {reply['error']}")
        return ModelTiming(reply["call"], reply["shot"])


def _load_kernel() -> None:
    """Load the compiled kernel. That first takes seconds, so it is done neither on import nor at a low priority."""
    from readoutd.model.kernel.run import warm

    warm()


def _for_kernel(file: ModelFile, derived: bytes | None) -> CheckedModel:
    return CheckedModel.of(file, measure_timing(Model(file)), True, derived)


def _tables(description: ShotDescription | None) -> tuple[bytes, ...]:
    from readoutd.model.check.drift import BlobGeometry
    from readoutd.model.check.window import WindowTables

    if description is None:
        return (b"",) * len(WindowTables._fields)
    return tuple(table.tobytes() for table in WindowTables.of(BlobGeometry(description)))


def _stored_description(file: ModelFile, content: bytes | None) -> ShotDescription | None:
    """The description in the store. A damaged one is passed over, and derived again from the next calibration."""
    try:
        description = ShotDescription.model_validate_json(content.decode(encoding_of(content))) if content else None
        check_description(description, file.info, file.network)
    except ValueError:
        log.warning("the stored description of model %s is damaged, so it needs calibration shots again", file.id)
        return None
    return description
