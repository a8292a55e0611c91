"""A calibration that a client asked for, as the trainer process runs it: fit a model on exactly its shots."""

from dataclasses import replace
from typing import Any

import numpy as np

from readoutd.daemon.retrain.fitting import DISQUALIFYING
from readoutd.daemon.retrain.job import CalibrationJob, TrainingResult
from readoutd.daemon.retrain.validation import why_unfit
from readoutd.errors import ReadoutError
from readoutd.labels import Confusion
from readoutd.learn.train import train
from readoutd.model.model import Model, load_model
from readoutd.shots.shots import Shots
from readoutd.wire.frame import decode_frame
from readoutd.wire.limits import NO_LIMITS

_EXCHANGED = 0.3  # the fidelity below which a model does worse than a drift to chance explains
_COMPARED_SHOTS = 4000


def run_calibration(job: CalibrationJob) -> TrainingResult:
    """Fit a model as `train` does. It is ``better`` if its held-out fidelity reaches the floor, whatever serves."""
    try:
        shots = _joined(job)
        model = train(shots, job.method, channel=job.channel, if_frequency=job.if_frequency)
    except ReadoutError as error:
        return TrainingResult("useless", str(error))
    findings = model.info.checks.findings if model.info.checks else []
    if faults := [finding.text for finding in findings if finding.kind in DISQUALIFYING]:
        return TrainingResult("useless", faults[0])
    if unfit := why_unfit(model.info.confusion, job.floor):
        advice = [finding.text for finding in findings] or ["improve the readout, or lower retraining.floor"]
        return TrainingResult("useless", "; ".join([f"no model tells the states apart well enough: {unfit}", *advice]))
    warnings = _exchange_warnings(shots.channel(job.channel) if shots.channels else shots, job.previous, model)
    return TrainingResult("better", f"calibrated on {len(shots):,} shots", model.content, warnings=warnings)


def _joined(job: CalibrationJob) -> Shots:
    """The shots of all frames. The supervisor has checked that they are of one kind."""
    pieces = [decode_frame(frame, NO_LIMITS).as_shots() for frame in job.frames]
    names = [name for name in ("traces", "prepared", "phase") if getattr(pieces[0], name) is not None]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names}
    return replace(pieces[0], unit=job.unit, **arrays)


def _exchange_warnings(shots: Shots, previous: bytes | None, model: Model) -> tuple[str, ...]:
    """A warning if the model before gives these shots the opposite labels, as it would if ``prepared`` were swapped."""
    if previous is None:
        return ()
    some = shots[np.sort(np.random.default_rng(0).permutation(len(shots))[:_COMPARED_SHOTS])]
    assert some.prepared is not None
    try:
        before = load_model(previous, limit=len(previous))
        confusion = Confusion.of(some.prepared, before.classify(some, warn=False).labels)
    except ReadoutError:  # it is for other traces
        return ()
    if max(confusion.probability(state, state) or 0.0 for state in (0, 1)) > _EXCHANGED:
        return ()
    return (
        f"model {model.id} exchanges the labels that model {before.id} gave; unless the receiver's phase has "
        "changed, check that 0 and 1 are not swapped in `prepared`",
    )
