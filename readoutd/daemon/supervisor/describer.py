"""Describe the shots of a model whose file does not, from the first calibration shots that it passes."""

import asyncio
import logging
from dataclasses import replace

import numpy as np

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.ipc.scheduling import background_threads
from readoutd.daemon.retrain.buffer import CalibrationBuffer
from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.tasks import Tasks
from readoutd.errors import ReadoutError
from readoutd.labels import Confusion
from readoutd.model.check.description import ShotDescription
from readoutd.model.file import ModelFile
from readoutd.model.network import cost_network
from readoutd.shots.shots import Shots
from readoutd.wire.limits import MIB

SHOTS = 500
"""The calibration shots of each state that it waits for, where the traces are short enough to keep that many."""
_KEPT, _MEMORY = 2000, 16 * MIB
_TOLERANCE = 0.01  # by which the fidelity on those shots may surely fall short of the model's own

log = logging.getLogger(__name__)


class Describer:
    """Gathers calibration shots for each channel's unchecked model, and gives it a description."""

    def __init__(self, changes: ModelChanges, checker: ModelChecker, served: ServedModels, tasks: Tasks) -> None:
        self._changes, self._checker, self._served, self._tasks = changes, checker, served, tasks
        self._gathered: dict[str, tuple[str, CalibrationBuffer, Confusion]] = {}
        self._busy: set[str] = set()
        self._thread = background_threads(1, "describe")

    def observe(self, batch: AnsweredShots) -> None:
        """Take answered calibration shots. Those on which the model falls short are dropped, with all before them."""
        channel, model = batch.channel, self._served.channels[batch.channel].active
        before = self._gathered.pop(channel, None)
        if model is None or model.description or model.id != batch.model or channel in self._busy or not batch.shots:
            return
        if before is None or before[0] != model.id:
            before = model.id, CalibrationBuffer(_KEPT, _MEMORY), Confusion.empty()
        info, buffer = model.file.info, before[1]
        known = np.where(batch.prepared < info.states, batch.prepared, 255).astype(np.uint8)
        confusion = before[2] + Confusion.of(known, batch.labels)
        interval, usual = confusion.interval, info.confusion.interval
        complete = len(confusion.states) == info.states
        if batch.misfit or (complete and interval and usual and interval[1] < usual[0] - _TOLERANCE):
            return
        buffer.add(int(before[2].counts.sum()), batch.shots)
        if min(buffer.counts(0)[: info.states]) < max(1, min(SHOTS, buffer.capacity)):
            self._gathered[channel] = model.id, buffer, confusion
            return
        assert buffer.layout is not None
        self._busy.add(channel)
        self._tasks.start(self._describe(channel, model, buffer.layout.shots(buffer.records(0, info.states))))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _describe(self, channel: str, model: CheckedModel, shots: Shots) -> None:
        try:
            description = await asyncio.get_running_loop().run_in_executor(self._thread, _described, model.file, shots)
            if description is not None:
                await self._changes.save_description(model.id, description)
                self._checker.forget(model)
                await self._served.send("replace", channel, model.with_description(description))
                log.info("channel %s: model %s is checked from now on, against %d shots", channel, model.id, len(shots))
        finally:
            self._busy.discard(channel)


def _described(file: ModelFile, shots: Shots) -> ShotDescription | None:
    from readoutd.learn.directions import describe_calibration
    from readoutd.learn.frontend.frontend import fit_front_end
    from readoutd.learn.selection import usable_shots

    info = file.info
    period, phase = shots.sample_period or info.sample_period, shots.phase if info.needs_phase else None
    shots = replace(shots, sample_period=period, phase=phase, adc_range=shots.adc_range or info.adc_range)
    try:
        usable, _ = usable_shots(shots)
        front = fit_front_end(shots, usable, info.if_frequency)
    except ReadoutError:
        return None
    return describe_calibration(shots, usable, front, cost_network(file.network, info.fallback), 0)
