"""The trainers that all channels share. A further one runs only while jobs queue, and for a while after."""

from collections.abc import Sequence
from typing import Protocol

from readoutd.daemon.retrain.job import TrainingJob, TrainingResult

SPARE_IDLE = 60.0
"""Seconds without a job after which any trainer but the first is ended, to free its memory."""


class Trainer(Protocol):
    """The interface of what runs training jobs, one at a time. `TrainerProcess` implements it."""

    restarts: int

    @property
    def pid(self) -> int | None: ...
    def prepare(self, now: float) -> None: ...
    def submit(self, job: TrainingJob, now: float) -> None: ...
    def poll(self, now: float) -> TrainingResult | None: ...
    def cancel(self) -> None: ...
    def close(self) -> None: ...


class TrainerPool:
    """Gives each job to the first trainer that is free, and returns each result with its job's channel."""

    def __init__(self, trainers: Sequence[Trainer]) -> None:
        self._trainers = trainers
        self._channels: dict[Trainer, str] = {}  # of the busy ones
        self._idle_since: dict[Trainer, float] = {}

    @property
    def size(self) -> int:
        return len(self._trainers)

    @property
    def free(self) -> int:
        """How many more jobs it can take now."""
        return self.size - len(self._channels)

    @property
    def restarts(self) -> int:
        return sum(trainer.restarts for trainer in self._trainers)

    @property
    def pids(self) -> list[int]:
        """Those of the processes that are running."""
        return [trainer.pid for trainer in self._trainers if trainer.pid]

    def prepare(self, now: float) -> None:
        """Start the first trainer ahead of a job."""
        self._trainers[0].prepare(now)

    def submit(self, job: TrainingJob, now: float) -> None:
        """Start a job, in a process that is running if one is free. There must be a `free` trainer."""
        free = [trainer for trainer in self._trainers if trainer not in self._channels]
        trainer = min(free, key=lambda each: each.pid is None)
        trainer.submit(job, now)
        self._channels[trainer] = job.channel

    def poll(self, now: float) -> dict[str, TrainingResult]:
        """The results that have come since the last call, by channel."""
        results = {}
        for trainer in self._trainers:
            if result := trainer.poll(now):
                results[self._channels.pop(trainer)], self._idle_since[trainer] = result, now
        idle = [trainer for trainer in self._trainers if trainer.pid and trainer not in self._channels]
        for trainer in idle:
            if trainer is not self._trainers[0] and now - self._idle_since[trainer] > SPARE_IDLE:
                trainer.cancel()
        return results

    def close(self) -> None:
        for trainer in self._trainers:
            trainer.close()
