"""Label recorded shots again as the daemon did: with the model, filter and correction that each answer names."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from readoutd.labels import NONE
from readoutd.model.engines import engine_for
from readoutd.model.model import Model
from readoutd.progress import Progress
from readoutd.results.classification import PER_SHOT, Classification
from readoutd.shots.answers import AnswerOrigin, RecordedAnswers
from readoutd.shots.shots import Shots
from readoutd.shots.storage import blocks, release
from readoutd.wire.answer import FALLBACK


def reproduce_in_pieces(
    shots: Shots,
    answers: RecordedAnswers,
    model_for: Callable[[AnswerOrigin], Model | None],
    blank: dict[str, np.ndarray],
    progress: Progress,
) -> Iterator[dict[str, np.ndarray]]:
    """Label one qubit's shots in order, a few megabytes at a time, each with the model that ``model_for`` gives.

    The recorded filter and correction are used only with the model that the answer names. ``blank`` is from
    `blank_results`; it says which arrays to give, and what they hold where there is no model.
    """
    for (piece,) in blocks((len(shots),), max(shots.traces[:1].nbytes, 64)):
        progress("classifying", piece.start, len(shots))
        part, origin = shots[piece], answers.origin[piece]
        arrays = {name: np.repeat(row, len(part), axis=0) for name, row in blank.items()}
        order = np.argsort(origin, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(origin[order])) + 1):
            if model := model_for(answered := answers.origins[origin[rows[0]]]):
                result = _label(model, part[rows], answered, "p_start" in blank)
                for name, target in arrays.items():
                    if (values := getattr(result, name)) is not None:
                        columns = target if values.ndim == 1 else target[:, : values.shape[1]]
                        columns[rows] = values
        yield arrays
        release(shots.traces)


def blank_results(model: Model, shots: Shots, details: bool) -> dict[str, np.ndarray]:
    """The arrays that a model gives, for one shot that has no label."""
    result = model.classify(shots[:1], warn=False, details=details)
    fills = {"labels": NONE, "outlier": False}
    arrays = {name: getattr(result, name) for name in PER_SHOT}
    return {name: np.full_like(each, fills.get(name, np.nan)) for name, each in arrays.items() if each is not None}


def _label(model: Model, shots: Shots, origin: AnswerOrigin, details: bool) -> Classification:
    if origin.model != model.id:
        return model.classify(shots, warn=False, details=details)
    result = model.classify(shots, correction=origin.correction, warn=False, details=details)
    if origin.status != FALLBACK:
        return result
    engine = engine_for(model.info.fallback)
    engine = engine.corrected(origin.correction) if origin.correction else engine
    traces, phase = np.ascontiguousarray(shots.traces), shots.phase if model.info.needs_phase else None
    labels, p1, p2 = engine.run(traces, traces.dtype, len(traces), phase)
    return replace(result, labels=labels, p1=p1, p2=p2)
