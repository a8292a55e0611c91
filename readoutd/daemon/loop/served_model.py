"""A model as the shot loop holds it: weights for the compiled kernel, or a link to a worker process."""

from typing import Any

import numpy as np

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.model.info import ModelInfo


class ServedModel:
    """A model that is ready to label frames, built from the supervisor's `CheckedModel.as_message`.

    kernel: None for a model that runs in a worker.
    worker, pid: None for a model on the kernel, and while its worker is being replaced.
    call_cost, shot_cost: the seconds that a frame takes, and each shot in it.
    """

    __slots__ = ("call_cost", "fallback", "id", "info", "kernel", "pid", "shot_cost", "worker")

    def __init__(self, command: Message, worker: Link | None = None) -> None:
        self.id: str = command["model"]
        # The supervisor has checked the file. Only the fields that describe the shots come here.
        fields: dict[str, Any] = command["shots"]
        self.info = ModelInfo.model_construct(**fields)
        self.call_cost: float = command["call_cost"]
        self.shot_cost: float = command["shot_cost"]
        weights, split = np.frombuffer(command["data"], np.float32), command["fallback_size"]
        self.fallback = FrameKernel(weights[:split])
        self.kernel = FrameKernel(weights[split:]) if len(weights) > split else None
        self.worker = worker
        self.pid: int | None = command["worker"]
