"""Calibrations that clients ask for: fit a model to uploaded shots, and serve it. protos/control.md has the steps."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import Any

from readoutd.daemon.retrain.job import CalibrationJob, TrainingResult
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.retrain.trainer import TrainerProcess
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.model_checker import ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.uploads import Upload, Uploads
from readoutd.errors import DaemonError

_POLL = 0.02
_REPLY_WITHIN = 0.25
_GRACE = 3.0
"""Seconds for which a fit that nobody wants may go on. Killing it costs the next one the start of a new process."""
_IDLE = 600.0
"""Seconds without an upload after which the process for these fits is ended, to free its memory."""

log = logging.getLogger(__name__)


class Calibrations:
    """Runs clients' calibrations, one fit at a time, in a trainer process apart from the retrainer's.

    A model is served only by a request that finds its fit finished. So a client that was interrupted, and asks no
    more, changes nothing later.

    limit: the bytes that one upload should keep to, which leaves room for another.
    """

    def __init__(
        self, config: Config, changes: ModelChanges, checker: ModelChecker, served: ServedModels, retrainer: Retrainer
    ) -> None:
        self._config, self._changes, self._checker = config, changes, checker
        self._served, self._retrainer = served, retrainer
        self._uploads = Uploads(config.limits.wire(), config.trainer.memory)
        self._trainer = TrainerProcess(config.trainer)
        self._has_work = asyncio.Event()
        self.limit = config.trainer.memory // 2

    @property
    def restarts(self) -> int:
        return self._trainer.restarts

    async def upload(self, token: str, content: bytes) -> dict[str, Any]:
        """Add a frame to an upload."""
        frames = self._uploads.add(token, content, time.monotonic())
        self._has_work.set()
        return {"received": frames}

    async def discard(self, token: str) -> dict[str, Any]:
        """Drop an upload, and give up any fit on it."""
        self._uploads.open.pop(token, None)
        return {"received": 0}

    async def calibrate(
        self,
        channel: str,
        token: str,
        frames: int,
        stream: str | None,
        method: str | None,
        if_frequency: float | None,
        unit: str | None,
    ) -> dict[str, Any]:
        """Take a calibration one step further: ask for its frames, start or await its fit, or serve its model."""
        self._require_stream(stream or channel)
        self._changes.require_unheld(channel)
        if if_frequency is not None and not math.isfinite(if_frequency):
            raise DaemonError(f"if_frequency is {if_frequency}, but must be a frequency in hertz")
        upload = self._uploads.renew(token, time.monotonic())
        reply = {"channel": channel, "received": len(upload.frames) if upload else 0}
        if upload is None or len(upload.frames) < frames:
            return reply | {"step": "uploading"}
        if result := upload.results.get(channel):
            return reply | await self._conclude(channel, result)
        if channel not in upload.waiting:
            settings, active = self._config.channel(channel), self._served.channels.get(channel)
            upload.waiting[channel] = CalibrationJob(
                channel,
                method or settings.retraining.method,
                settings.if_frequency if if_frequency is None else if_frequency,
                unit,
                settings.retraining.floor,
                active.active.file.content if active and active.active else None,
                tuple(upload.frames),
            )
        until = time.monotonic() + _REPLY_WITHIN
        while channel not in upload.results and time.monotonic() < until:
            await asyncio.sleep(_POLL)
        return reply | {"step": "fitting"}

    async def run(self) -> None:
        """Fit what is asked for, the oldest upload's first, for as long as the daemon runs."""
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_work.wait(), _IDLE)
            if not self._has_work.is_set():
                self._trainer.cancel()
                continue
            self._trainer.poll(time.monotonic())  # replaces a process that died while it was idle
            self._trainer.prepare(time.monotonic())
            while self._uploads.open:
                if upload := next((each for each in self._uploads.open.values() if each.waiting), None):
                    await self._fit(upload, next(iter(upload.waiting.values())))
                else:
                    await asyncio.sleep(_POLL)
                    self._uploads.expire(time.monotonic())
            self._has_work.clear()

    def close(self) -> None:
        self._trainer.close()

    async def _fit(self, upload: Upload, job: CalibrationJob) -> None:
        log.info("channel %s: fitting a client's calibration", job.channel)
        self._trainer.submit(job, time.monotonic())
        wanted = time.monotonic()
        while (result := self._trainer.poll(time.monotonic())) is None:
            await asyncio.sleep(_POLL)
            self._uploads.expire(now := time.monotonic())
            if upload in self._uploads.open.values():
                wanted = now
            elif now - wanted > _GRACE:
                log.info("channel %s: the client gave up its calibration", job.channel)
                self._trainer.cancel()
                return
        upload.results[job.channel] = result
        del upload.waiting[job.channel]

    async def _conclude(self, channel: str, result: TrainingResult) -> dict[str, Any]:
        if result.outcome == "failed":
            raise DaemonError(f"channel {channel}: {result.reason}; the model is as it was, so try again")
        if result.content is None:
            log.warning("channel %s: a client's calibration gave no model: %s", channel, result.reason)
            return {"step": "rejected", "reason": result.reason}
        async with self._checker.checked(result.content, "the calibration's model") as model:
            change = await self._changes.calibrate(channel, model, result.reason)
        self._retrainer.calibrated(channel)
        info = model.file.info
        return {
            "step": "serving",
            "model": model.id,
            "previous": change["previous"],
            "method": info.method,
            "confusion": info.confusion.as_json(),
            "warnings": [*info.warnings, *result.warnings],
        }

    def _require_stream(self, stream: str) -> None:
        if self._config.streams and stream not in self._config.streams:
            raise DaemonError(
                f"this daemon does not take stream {stream}, only {', '.join(self._config.streams)}; "
                "add it to --streams, or connect to the daemon that has it"
            )
