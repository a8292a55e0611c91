"""The supervisor's handle on the trainer process. Whatever becomes of that process, each job gets one result."""

import logging
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from readoutd.daemon.ipc.child import ChildProcess, spawn
from readoutd.daemon.ipc.link import Link, LinkClosed
from readoutd.daemon.retrain.job import CalibrationJob, TrainingJob, TrainingResult
from readoutd.daemon.settings.config import TrainerConfig
from readoutd.units import format_time

log = logging.getLogger(__name__)

_MIN_UPTIME = 5.0
"""Seconds. A trainer that is lost sooner may be unable to start, so the next one waits until there is a job."""
_LONGEST_GAP = 1.0
"""Seconds. No more of the time between two polls counts towards the timeout: the machine may have been suspended."""


@dataclass(frozen=True)
class _TrainerChild:
    """A trainer process, the link to it, and when it was started."""

    process: ChildProcess
    link: Link
    started: float


class TrainerProcess:
    """Runs training jobs in a child process, which it replaces if it dies or times out.

    Call it from one thread, which must live as long as the daemon: the process dies with that thread.
    ``on_result`` is called, on any thread, when `poll` has a result.
    """

    def __init__(self, config: TrainerConfig, on_result: Callable[[], None] = lambda: None) -> None:
        self._config, self._on_result = config, on_result
        self._io_thread = ThreadPoolExecutor(1, "trainer")  # a job is megabytes, which take their time through a socket
        self._child: _TrainerChild | None = None
        self._answer: Future[TrainingResult] | None = None
        self._polled = self._elapsed = 0.0
        self.restarts = 0

    @property
    def pid(self) -> int | None:
        return self._child.process.pid if self._child else None

    def prepare(self, now: float) -> None:
        """Start the process ahead of a job, since its imports take seconds. If that fails, the job will say why."""
        with suppress(OSError):
            self._running(now)

    def submit(self, job: TrainingJob | CalibrationJob, now: float) -> None:
        """Send a job to the trainer without blocking. `poll` returns its result."""
        self._polled, self._elapsed = now, 0.0
        try:
            self._answer = self._io_thread.submit(_exchange, self._running(now).link, job)
        except OSError as error:
            self._answer = Future()
            self._answer.set_result(TrainingResult("failed", f"the trainer could not be started: {error.strerror}"))
        self._answer.add_done_callback(lambda _: self._on_result())

    def poll(self, now: float) -> TrainingResult | None:
        """The result of the job that was submitted, or None until there is one."""
        answer = self._answer
        if answer is None:
            if self._child and self._child.process.poll() is not None:
                log.warning("the trainer %s while it was idle", self._replace(now))
            return None
        if not answer.done():
            self._polled, self._elapsed = now, self._elapsed + min(now - self._polled, _LONGEST_GAP)
            if self._elapsed < self._config.timeout:
                return None
            self._replace(now)
            limit = format_time(self._config.timeout)
            return TrainingResult(
                "failed", f"the fit was killed after {limit}; raise trainer.timeout if it needs longer"
            )
        if isinstance(answer.exception(), LinkClosed | OSError | MemoryError):
            return TrainingResult("failed", f"the trainer {self._replace(now)} during the fit")
        self._answer = None
        return answer.result()

    def cancel(self) -> None:
        """Kill the process, with any job that it has. The next job starts another."""
        if self._child:
            self._end()
        self._answer = None

    def close(self) -> None:
        self.cancel()
        self._io_thread.shutdown()

    def _running(self, now: float) -> _TrainerChild:
        if self._child is None:
            self._child = _TrainerChild(*spawn("readoutd.daemon.retrain"), now)
            _lower_priority(self._child.process.pid, self._config.nice)
        return self._child

    def _replace(self, now: float) -> str:
        assert self._child is not None
        ran_long_enough = now - self._child.started > _MIN_UPTIME
        how_it_ended = self._end()
        self.restarts += 1
        if ran_long_enough:
            self.prepare(now)
        return how_it_ended

    def _end(self) -> str:
        """Kill the process, if it still lives, and say how it ended."""
        assert self._child is not None
        child, self._child = self._child, None
        child.process.kill()
        child.process.wait()
        if self._answer:
            wait([self._answer])  # the I/O thread has the link until it finds the other end closed
            self._answer = None
        child.link.close()
        return child.process.describe_end()


def _exchange(link: Link, job: TrainingJob | CalibrationJob) -> TrainingResult:
    link.send(*job.as_message())
    return TrainingResult.from_message(link.wait())


def _lower_priority(pid: int, nice: int) -> None:
    """Make a process the last to get a core, and on Linux the first to be killed when memory runs out."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + nice)
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))
        with suppress(OSError):
            Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
