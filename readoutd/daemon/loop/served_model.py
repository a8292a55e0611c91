"""A model as the shot loop holds it: weights for the compiled kernel, or the way to a worker process."""

from typing import Any

import numpy as np

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.model.info import ModelInfo


class ServedModel:
    """Built from the order that `readoutd.daemon.supervisor.model_checker.CheckedModel` writes.

    kernel: None for a model that runs in a worker.
    worker, pid: None for a model on the kernel, and while its worker is being replaced.
    call_cost, shot_cost: the seconds that a frame takes, and each shot in it.
    """

    __slots__ = ("call_cost", "fallback", "id", "info", "kernel", "pid", "shot_cost", "worker")

    def __init__(self, order: Message, worker: Link | None = None) -> None:
        self.id: str = order["model"]
        # The supervisor has checked the file. Only the fields that describe the shots come here.
        fields: dict[str, Any] = order["shots"]
        self.info = ModelInfo.model_construct(**fields)
        self.call_cost: float = order["call_cost"]
        self.shot_cost: float = order["shot_cost"]
        weights, split = np.frombuffer(order["data"], np.float32), order["fallback_size"]
        self.fallback = FrameKernel(weights[:split])
        self.kernel = FrameKernel(weights[split:]) if len(weights) > split else None
        self.worker = worker
        self.pid: int | None = order["worker"]
