"""The public `wrap` function: from a foreign classifier and calibration shots to a model."""

import hashlib
import os
from dataclasses import replace

import numpy as np
import onnx

from readoutd.errors import ModelError
from readoutd.labels import LABEL_NAMES, Confusion
from readoutd.learn.calibration import stratified_order
from readoutd.learn.freeze import freeze
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.learn.selection import one_channel, shots_to_fit
from readoutd.learn.train import train
from readoutd.learn.wrap.checks import (
    class_warnings,
    fidelity_warnings,
    require_best_layout,
    require_every_state,
    threshold_warnings,
)
from readoutd.learn.wrap.classifier_answers import batch_independent, layouts_to_try, run_classifier
from readoutd.learn.wrap.outputs import complete_graph
from readoutd.model.engines import OnnxRuntimeEngine
from readoutd.model.foreign import (
    read_classifier,
)
from readoutd.model.model import Model, read_onnx_file
from readoutd.shots.arguments import require_shots
from readoutd.shots.shots import Shots

METHOD = "wrapped"
_MOST_SHOTS = 40_000


def wrap(
    classifier: str | os.PathLike[str] | bytes | onnx.ModelProto,
    shots: Shots,
    *,
    channel: str | None = None,
    layout: str | None = None,
    output: str | None = None,
    seed: int = 0,
) -> Model:
    """Turn your own ONNX classifier into a model that readoutd serves, as ``readoutd wrap`` does.

    The classifier keeps its decisions. The shots say which state each of its classes stands for, turn its scores into
    true probabilities, and give the fallback matched filter. Whatever is doubtful is in ``model.info.warnings``.

    Args:
        classifier: An ONNX model with one input whose first axis is the shot: its path, its bytes, or the model itself.
        shots: Calibration shots in the classifier's units, and not those that it was trained on.
        channel: Which qubit, on a multiplexed line.
        layout: How it takes a trace: ``"sample.iq"`` (interleaved) or ``"iq.sample"`` (all I, then all Q).
        output: The name of its output to use, where several could be the answer.
        seed: The same classifier, shots and seed give the same file.

    Returns:
        A model, which runs on onnxruntime.

    Raises:
        ModelError: The classifier is unreadable, or cannot be served.
        ConfigError: Its layout or output is open, or the one given is wrong.
        DataError: The shots do not fit its input.
        TrainingError: There are too few shots, or only one prepared state.

    Examples:
        >>> from skl2onnx import to_onnx
        >>> from sklearn.linear_model import LogisticRegression
        >>> rows = shots.traces.reshape(len(shots), -1)
        >>> fitted = LogisticRegression(C=0.001).fit(rows, shots.prepared)
        >>> wrapped = readoutd.wrap(to_onnx(fitted, rows[:1]), fresh, layout="sample.iq")
        >>> wrapped.info.details["classes"]
        {'0': '0', '1': '1'}
    """
    if isinstance(classifier, onnx.ModelProto):
        classifier = classifier.SerializeToString()
    if not isinstance(classifier, str | os.PathLike | bytes):
        raise ModelError(f"wrap takes ONNX, not {type(classifier).__name__}; convert it first, as with skl2onnx")
    content, name = read_onnx_file(classifier, "the classifier")
    foreign = read_classifier(content, name, output)
    shots = replace(
        one_channel(require_shots(shots, "wrap"), channel), phase=None
    )  # the classifier has no input for it
    usable, _, warnings = shots_to_fit(shots)
    assert shots.prepared is not None
    sample = shots[usable[stratified_order(shots.prepared[usable], seed)][:_MOST_SHOTS]]
    assert sample.prepared is not None
    traces, prepared = np.ascontiguousarray(sample.traces, np.float32), sample.prepared

    layout, others = layouts_to_try(foreign, layout, shots)
    foreign = batch_independent(foreign, layout, traces)
    answers = run_classifier(foreign, layout, traces, prepared)
    for other in others:
        require_best_layout(run_classifier(foreign, other, traces, prepared), answers, prepared, name)
    require_every_state(answers, prepared, name)

    graph = complete_graph(answers, traces, prepared)
    labels, p1, p2 = OnnxRuntimeEngine(graph.SerializeToString()).run(traces, "float32", len(traces))
    confusion = Confusion.of(prepared, labels)
    plain = train(shots, "matched-filter", seed=seed).info
    assert plain.checks is not None
    checks = plain.checks.model_copy(update={"latest": None, "latest_fitted_on": None})  # those are the filter's
    return freeze(
        graph,
        shots,
        usable,
        method=METHOD,
        fallback=plain.fallback,
        confusion=confusion,
        seed=seed,
        front=fit_front_end(shots, usable),
        details={
            "classifier_sha256": hashlib.sha256(content).hexdigest(),
            "layout": layout,
            "classes": {str(each): LABEL_NAMES[label] for each, label in answers.class_labels.items()},
            "matched_filter_fidelity": plain.confusion.fidelity,
        },
        checks=checks,
        jump_mixture=plain.jump_mixture,
        warnings=[
            *checks.warnings,
            *warnings,
            *class_warnings(answers, confusion),
            *fidelity_warnings(confusion, plain.confusion),
            *threshold_warnings(prepared, labels, p1, p2),
        ],
    )
