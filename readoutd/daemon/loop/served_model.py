"""A model as the shot loop holds it: weights for the compiled kernel, or a link to a worker process."""

from typing import Any

import numpy as np

from readoutd.correction import Correction
from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.labels import Confusion
from readoutd.model.check.description import ShotDescription
from readoutd.model.check.monitor import ShotMonitor
from readoutd.model.details import DetailsEngine
from readoutd.model.info import ModelInfo
from readoutd.model.jump_mixture import JumpMixture
from readoutd.results.classification import ShotDetails
from readoutd.wire.frame import ShotFrame


class ServedModel:
    """A model that is ready to label frames, built from the supervisor's `CheckedModel.as_message`.

    kernel: None for a model that runs in a worker.
    worker, pid: None for a model on the kernel, and while it has no worker.
    call_cost, shot_cost: the seconds that a frame takes, and each shot in it.
    description: of its calibration shots, if there is one.
    """

    __slots__ = (
        *("call_cost", "description", "fallback", "id", "info", "kernel", "pid", "shot_cost", "worker"),
        *("_confusion", "_corrected", "_details", "_head", "_jump_mixture"),
    )

    def __init__(self, command: Message, worker: Link | None = None) -> None:
        self.id: str = command["model"]
        # The supervisor has checked the file. Only the fields that describe the shots come here.
        fields: dict[str, Any] = command["shots"]
        self.info = ModelInfo.model_construct(**fields)
        self.description = command["description"] and ShotDescription.from_message(command["description"])
        self.call_cost: float = command["call_cost"]
        self.shot_cost: float = command["shot_cost"]
        weights = np.frombuffer(command["data"], np.float32)
        fallback, head, own = np.split(weights, np.cumsum(command["sizes"]))
        self.fallback = FrameKernel(fallback)
        self.kernel = FrameKernel(own) if len(own) else None
        self.worker = worker
        self.pid: int | None = command["worker"]
        self._head, self._confusion = head.copy(), Confusion(np.array(command["confusion"]))
        self._corrected: tuple[FrameKernel, Correction, FrameKernel] | None = None
        self._jump_mixture: dict[str, Any] | None = command["jump_mixture"]
        self._details: DetailsEngine | None = None

    def details(self, frame: ShotFrame, phase: np.ndarray | None, correction: Correction | None) -> ShotDetails | None:
        """The details of a frame's shots, if this model can give them. Its engine is built when it is first needed."""
        if self._details is None and self._jump_mixture:
            self._details = DetailsEngine(JumpMixture.from_message(self._jump_mixture))
        return self._details.run(frame.traces(), phase, correction) if self._details else None

    def new_monitor(self, follow: bool) -> ShotMonitor:
        return ShotMonitor(self.description, self._head, self._confusion, self.info.states, follow)

    def corrected(self, kernel: FrameKernel, correction: Correction | None) -> FrameKernel:
        """One of this model's two kernels, undoing a drift first if there is one."""
        if correction is None:
            return kernel
        if self._corrected is None or self._corrected[0] is not kernel or self._corrected[1] is not correction:
            self._corrected = kernel, correction, kernel.corrected(correction)
        return self._corrected[2]
