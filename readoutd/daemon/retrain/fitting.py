"""One round of retraining, as the trainer process runs it: fit a candidate and judge it."""

from dataclasses import replace

import numpy as np

from readoutd.daemon.retrain.drift import DriftDetector
from readoutd.daemon.retrain.job import TrainingJob, TrainingResult
from readoutd.daemon.retrain.validation import (
    MISFIT_ALLOWANCE,
    QUICK_CLEARANCE,
    SMALLEST_LOG_GAIN,
    Lead,
    split_for_validation,
    three_state_margin,
    why_unfit,
)
from readoutd.errors import ReadoutError
from readoutd.labels import MAX_STATES, Confusion
from readoutd.learn import matched_filter
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.learn.quick import train_quickly
from readoutd.learn.repeats import find_repeats
from readoutd.learn.selection import usable_shots
from readoutd.learn.train import train
from readoutd.model.engines import engine_for
from readoutd.model.model import Model, load_model
from readoutd.shots.shots import Shots

DISQUALIFYING = ("drift-in-blocks",)
"""Findings that the judging shots cannot refute, because they share the fault."""


def run_round(job: TrainingJob) -> TrainingResult:
    """Fit a candidate on the job's shots since their last change, and judge it against the baselines."""
    records = _usable(job.records)
    newest_first = np.arange(len(records))[::-1]  # so that of several copies the newest stays
    repeats = find_repeats(records["trace"], records["prepared"], newest_first)[::-1]
    records = records[~repeats]
    fitting, judging = (records[part] for part in split_for_validation(records["number"], records["trace"]))
    if _fewest(fitting, 2) < job.min_shots / 4:
        return TrainingResult(
            "useless", "nearly all shots of a state are the same trace or hold NaN; check the digitizer"
        )
    if (start := _last_change(job, fitting, judging)) is not None:
        later = fitting[fitting["number"] >= start]
        if _fewest(later, int(fitting["prepared"].max()) + 1) >= job.min_shots / 2:
            fitting, judging = later, judging[judging["number"] >= start]
        elif job.baselines:
            return TrainingResult("no-better", "the line changed again, and there are too few shots since", start=start)
    shots, held_out = job.layout.shots(fitting), job.layout.shots(judging)
    try:
        if job.quick:
            candidate = train_quickly(shots, held_out, job.method, job.if_frequency)
        else:
            candidate = train(shots, job.method, channel=job.channel, if_frequency=job.if_frequency)
    except ReadoutError as error:
        return TrainingResult("useless", f"no model could be fitted: {error}", start=start)
    findings = candidate.info.checks.findings if candidate.info.checks else []
    for finding in findings:
        if finding.kind in DISQUALIFYING:
            return TrainingResult("useless", finding.text, start=start)
    result = _judge(job, candidate, len(fitting), held_out)
    if job.quick:  # the full fit, which follows in any case, must have the same shots
        result, start = result if result.content else TrainingResult("undecided", result.reason), None
    warnings = [finding.text for finding in findings if finding.kind != "inseparable"]  # the floor speaks of that
    if repeats.any():
        warnings.insert(0, f"{repeats.sum():,} of the {len(repeats):,} shots were repeats, and counted once")
    return replace(result, reason="; warning: ".join([result.reason, *warnings]), start=start)


def _last_change(job: TrainingJob, fitting: np.ndarray, judging: np.ndarray) -> int | None:
    """The number of the first shot after the last change of the line within the job's shots, or None.

    The active model shows no change that came before it served, nor one where it is at chance on both sides. A matched
    filter fitted to the newest shots does.
    """
    count = max(1, job.min_shots // 2)  # so that a round's fewest shots from after a change are enough
    newest = [np.flatnonzero(fitting["prepared"] == state)[-count:] for state in range(MAX_STATES)]
    try:
        labels = _filter_labels(job.layout.shots(fitting[np.concatenate(newest)]), job.layout.shots(judging), job)
    except ReadoutError:  # all shots together may yet make a model
        return None
    drift = DriftDetector(Confusion.empty(), 0)
    drift.add(0, judging["prepared"], labels)
    change = drift.examine(job.drop)
    return None if change is None else int(judging["number"][change.start - 1]) + 1


def _filter_labels(examples: Shots, shots: Shots, job: TrainingJob) -> np.ndarray:
    """The labels of ``shots`` by one matched filter, without the cross-validation that `train` would add."""
    usable, _ = usable_shots(examples)
    front = fit_front_end(examples, usable, job.if_frequency)
    network = front.fold(matched_filter.fit(front.calibration(examples, usable, 0)).network)
    return engine_for(network).run(shots.traces, shots.traces.dtype, len(shots), shots.phase)[0]


def _usable(records: np.ndarray) -> np.ndarray:
    """The shots without NaN or infinity, in order of arrival."""
    finite = np.flatnonzero(np.isfinite(records["trace"]).all(axis=(1, 2)) & np.isfinite(records["phase"]))
    return records[finite[np.argsort(records["number"][finite])]]


def _fewest(records: np.ndarray, states: int) -> int:
    return int(np.bincount(records["prepared"], minlength=states)[:states].min())


def _judge(job: TrainingJob, candidate: Model, fitted: int, judging: Shots) -> TrainingResult:
    """Test a candidate on the judging shots, against the fidelity floor and then against each baseline."""
    assert judging.prepared is not None
    ours = candidate.classify(judging, warn=False)
    confusion = Confusion.of(judging.prepared, ours.labels)
    subject = f"{candidate.info.method} fitted on {fitted:,} shots and judged on {len(judging):,} others"
    subject = f"a quick model, {subject}" if job.quick else subject
    if reason := why_unfit(confusion, job.floor, QUICK_CLEARANCE * job.quick):
        return TrainingResult("useless", f"{subject}: {reason}", fidelity=confusion.fidelity)
    reason = f"{subject}: fidelity {confusion.fidelity:.4f}"
    for baseline in job.baselines:
        model = load_model(baseline.content, limit=len(baseline.content))
        theirs = model.classify(judging, correction=baseline.correction, warn=False)
        lead = Lead.of(judging.prepared, ours.labels, theirs.labels)
        margin = three_state_margin(model.info.confusion, candidate.info.states)
        reason += f", {lead} against {model.id}"
        if lead.is_clear(baseline.standard_errors, margin):
            continue
        sharper = Lead.in_log_loss(judging.prepared, ours, theirs)
        if baseline.misfits and not lead.is_behind(margin, MISFIT_ALLOWANCE):
            reason += ", which no longer fits the shots"
        elif sharper and sharper.is_clear(baseline.standard_errors, SMALLEST_LOG_GAIN) and not lead.is_behind(margin):
            reason += f", and a log loss lower by {sharper.gain:.3f}"
        else:
            return TrainingResult("no-better", f"{reason}, which is no clear gain", fidelity=confusion.fidelity)
    return TrainingResult("better", reason, candidate.content, confusion.fidelity)
