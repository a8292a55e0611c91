"""A model as the shot loop holds it: weights for the compiled kernel, or a link to a worker process."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from readoutd.correction import Correction
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.labels import Confusion
from readoutd.model.check.description import ShotDescription
from readoutd.model.check.monitor import ShotMonitor
from readoutd.model.check.window import WindowTables
from readoutd.model.details import DetailsEngine
from readoutd.model.info import ModelInfo
from readoutd.model.jump_mixture import JumpMixture
from readoutd.results.classification import ShotDetails
from readoutd.wire.frame import ShotFrame


class ServedModel:
    """A model that is ready to label frames, built from the supervisor's `CheckedModel.as_message`.

    Frames wait while it is built, so it only copies what the supervisor has worked out, and leaves the rest for later.

    kernel: None for a model that runs in a worker.
    worker, pid: None for a model on the kernel, and while it has no worker.
    call_cost, shot_cost: the seconds that a frame takes, and each shot in it.
    description: of its calibration shots, if there is one.
    """

    __slots__ = (
        *("call_cost", "description", "id", "info", "kernel", "pid", "shot_cost", "worker"),
        *("_confusion", "_corrected", "_details", "_fallback", "_fallback_weights", "_head", "_jump_mixture"),
        *("_spare_monitor", "_tables"),
    )

    def __init__(self, command: Message, worker: Link | None = None) -> None:
        self.id: str = command["model"]
        # The supervisor has checked the file. Only the fields that describe the shots come here.
        fields: dict[str, Any] = command["shots"]
        self.info = ModelInfo.model_construct(**fields)
        self.description = command["description"] and ShotDescription.from_message(command["description"])
        self.call_cost: float = command["call_cost"]
        self.shot_cost: float = command["shot_cost"]
        data, bounds = command["data"], pairwise(accumulate(command["sizes"], initial=0))
        fallback, head, own, filters, mixture, usual = (data[start:end] for start, end in bounds)
        self.kernel = FrameKernel(np.frombuffer(own, np.float32)) if own else None
        self._fallback_weights, self._head = _copy(fallback, np.float32), _copy(head, np.float32)
        self._fallback: FrameKernel | None = None
        self._tables = WindowTables(_copy(filters, np.float32), _copy(mixture, np.float32), _copy(usual, np.float64))
        self.worker = worker
        self.pid: int | None = command["worker"]
        self._confusion = Confusion(np.array(command["confusion"]))
        self._corrected: tuple[FrameKernel, Correction, FrameKernel] | None = None
        self._jump_mixture: dict[str, Any] | None = command["jump_mixture"]
        self._details: DetailsEngine | None = None
        self._spare_monitor: ShotMonitor | None = None

    @property
    def fallback(self) -> FrameKernel:
        """The kernel of its matched filter, which is built when it is first needed."""
        if self._fallback is None:
            self._fallback = FrameKernel(self._fallback_weights)
        return self._fallback

    def details(self, frame: ShotFrame, phase: np.ndarray | None, correction: Correction | None) -> ShotDetails | None:
        """The details of a frame's shots, if this model can give them. Its engine is built when it is first needed."""
        if self._details is None and self._jump_mixture:
            self._details = DetailsEngine(JumpMixture.from_message(self._jump_mixture))
        return self._details.run(frame.traces(), phase, correction) if self._details else None

    def prepare_monitor(self, follow: bool) -> None:
        """Build the monitor that the next `new_monitor` gives. A model is on one channel, so ``follow`` is the same."""
        self._spare_monitor = self.new_monitor(follow)

    def new_monitor(self, follow: bool) -> ShotMonitor:
        if spare := self._spare_monitor:
            self._spare_monitor = None
            return spare
        return ShotMonitor(self.description, self._head, self._confusion, self.info.states, follow, self._tables)

    def corrected(self, kernel: FrameKernel, correction: Correction | None) -> FrameKernel:
        """One of this model's two kernels, undoing a drift first if there is one."""
        if correction is None:
            return kernel
        if self._corrected is None or self._corrected[0] is not kernel or self._corrected[1] is not correction:
            self._corrected = kernel, correction, kernel.corrected(correction)
        return self._corrected[2]


def _copy(data: bytes | memoryview, dtype: type[np.floating]) -> np.ndarray:
    """An aligned and writable array, as compiled code needs, which does not keep the whole command in memory."""
    return np.frombuffer(bytearray(data), dtype)
