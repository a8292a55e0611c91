"""What a foreign classifier answers for the calibration shots, and which state each of its classes stands for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto

from readoutd.errors import ConfigError, ModelError
from readoutd.labels import LABEL_NAMES, STATE_MASK, T1, T1_FROM_2
from readoutd.model.engines import open_session
from readoutd.model.foreign import (
    ML_DOMAIN,
    ForeignClassifier,
    add_classifier,
    describe_layouts,
    parse_layout,
    prune,
)
from readoutd.model.graph import GraphBuilder
from readoutd.shots.shots import Shots

_MOST_CLASSES = 32
_SHOTS_PER_CALL = 512
_DECAYS = {str(name): label for label in (T1, T1_FROM_2) for name in (label, LABEL_NAMES[label])}


@dataclass(frozen=True, eq=False)
class ClassifierAnswers:
    """A classifier's answers for the calibration shots, and the graph that computes them from traces.

    names: the tensors ``nan_guard``, ``choice`` (int64 ``[shots, 1]``) and, if there are any, ``scores`` (float32).
    meanings: our label for each class, by the class's own name.
    codes: the value of ``choice`` for each of these classes.
    """

    graph: GraphBuilder
    layout: str
    names: dict[str, str]
    class_labels: dict[Any, int]
    codes: np.ndarray
    labels: np.ndarray
    scores: np.ndarray | None


def layouts_to_try(classifier: ForeignClassifier, given: str | None, shots: Shots) -> tuple[str, list[str]]:
    """The layout to use, and any other that the classifier's input would accept."""
    possible = classifier.layouts(shots.samples, shots.quadratures)
    layout = None if given is None else parse_layout(given)
    if 1 in (shots.samples, shots.quadratures) or (layout is None and len(possible) == 1):
        return possible[0], []
    if layout is None:
        raise ConfigError(f"say how {classifier.name} takes a trace, with --layout {describe_layouts()}")
    if layout not in possible:
        raise ConfigError(f"the shape of the input of {classifier.name} means --layout {possible[0]}, not {layout}")
    return layout, [other for other in possible if other != layout]


def _start(classifier: ForeignClassifier, layout: str, traces: np.ndarray) -> tuple[GraphBuilder, dict[str, str]]:
    graph = GraphBuilder()
    return graph, add_classifier(graph, classifier, traces.shape[1], traces.shape[2], layout)


def evaluate_tensor(graph: GraphBuilder, tensor: str, traces: np.ndarray, step: int = _SHOTS_PER_CALL) -> np.ndarray:
    """The values ``[shots, width]`` of one tensor of an unfinished graph, computed ``step`` shots at a time."""
    model = graph.model(traces.shape[1], traces.shape[2], 2, needs_phase=False)
    session = open_session(prune(model, model.graph.input, [onnx.ValueInfoProto(name=tensor)]).SerializeToString())
    batches = [traces[start : start + step] for start in range(0, len(traces), step)]
    try:
        return np.vstack([np.reshape(session.run(None, {"traces": each})[0], (len(each), -1)) for each in batches])
    except Exception as error:  # onnxruntime's errors share no other base
        reason = " ".join(str(error).split())[:300]
        raise ModelError(f"the classifier does not give one answer for each shot ({reason})") from error


def batch_independent(classifier: ForeignClassifier, layout: str, traces: np.ndarray) -> ForeignClassifier:
    """A form of the classifier whose answer to a shot does not depend on the frame that it comes in."""

    def require_independence(candidate: ForeignClassifier) -> ForeignClassifier:
        graph, names = _start(candidate, layout, traces)
        tensor = names.get("scores") or names["classes"]
        alone, together = (
            evaluate_tensor(graph, tensor, traces[:16], step=1),
            evaluate_tensor(graph, tensor, traces[:16]),
        )
        if "scores" in names and alone.shape == together.shape:
            tolerance = 0.01 * np.abs(alone[np.isfinite(alone)]).max(initial=0)
            same = np.allclose(alone, together, rtol=0, atol=tolerance, equal_nan=True)
        else:
            same = np.array_equal(alone, together)
        if not same:
            raise ModelError(
                f"the answer of {classifier.name} to a shot changes with the shots around it, or from run to run; "
                "export it for inference, with the shot as its first axis"
            )
        return candidate

    try:
        return require_independence(classifier)
    except ModelError:
        if classifier.batch != 1:
            raise
    return require_independence(classifier.shot_by_shot())


def run_classifier(
    classifier: ForeignClassifier, layout: str, traces: np.ndarray, prepared: np.ndarray
) -> ClassifierAnswers:
    """Run the classifier on calibration shots, and work out which label each of its classes stands for."""
    graph, names = _start(classifier, layout, traces)
    scores = None
    if "scores" in names:
        scores = evaluate_tensor(graph, names["scores"], traces).astype(np.float32)
        if scores.shape[1] > _MOST_CLASSES:
            raise ModelError(f"{classifier.name} gives {scores.shape[1]} scores for a shot, so it is no classifier")
        names["scores"] = _as_columns(graph, graph.node("Cast", names["scores"], to=TensorProto.FLOAT), scores.shape[1])
    if "classes" in names:
        choices, names["choice"] = _own_classes(graph, names["classes"], traces)
    else:
        assert scores is not None
        choices, names["choice"] = _best_scores(graph, names["scores"], scores, prepared)
    classes, members = np.unique(choices, return_inverse=True)
    if len(classes) > _MOST_CLASSES:
        raise ModelError(f"{classifier.name} gives {len(classes)} different classes, so it is no readout classifier")
    class_labels = np.array(_meanings(classes, members, prepared), np.uint8)
    codes = np.arange(len(classes)) if classes.dtype.kind == "O" else classes
    named = dict(zip(classes.tolist(), class_labels.tolist(), strict=True))
    return ClassifierAnswers(graph, layout, names, named, codes, class_labels[members], scores)


def _as_columns(graph: GraphBuilder, tensor: str, width: int) -> str:
    return graph.node("Reshape", tensor, graph.constant(f"columns_{len(graph.nodes)}", [-1, width], np.int64))


def _own_classes(graph: GraphBuilder, tensor: str, traces: np.ndarray) -> tuple[np.ndarray, str]:
    """Each shot's class, and a tensor with its code: an integer class itself, or the rank of a text."""
    values = evaluate_tensor(graph, tensor, traces)
    if values.shape[1] != 1:
        raise ModelError(f"the classifier gives {values.shape[1]} classes for a shot; name its scores with --output")
    if values.dtype.kind != "O":
        return values[:, 0].astype(np.int64), _as_columns(graph, graph.node("Cast", tensor, to=TensorProto.INT64), 1)
    texts = np.unique(values).tolist()
    ranks = graph.node("CategoryMapper", tensor, domain=ML_DOMAIN, cats_strings=texts, cats_int64s=range(len(texts)))
    return values[:, 0], _as_columns(graph, ranks, 1)


def _best_scores(graph: GraphBuilder, tensor: str, scores: np.ndarray, prepared: np.ndarray) -> tuple[np.ndarray, str]:
    """The class with the highest score. A lone score is a logit, which decides at 0, or a probability, at ½."""
    if scores.shape[1] > 1:
        return scores.argmax(axis=1), graph.node("ArgMax", tensor, axis=1, keepdims=1)
    ground, excited = scores[prepared == 0], scores[prepared > 0]
    threshold = max((0.0, 0.5), key=lambda level: abs(np.mean(excited > level) - np.mean(ground > level)))
    above = graph.node("Greater", tensor, graph.constant("own_threshold", threshold))
    return (scores[:, 0] > threshold).astype(np.int64), graph.node("Cast", above, to=TensorProto.INT64)


def _meanings(classes: np.ndarray, members: np.ndarray, prepared: np.ndarray) -> list[int]:
    """The label of each class: the state that gives it most often, flagged if the class is named as a decay label."""
    shares = [
        np.bincount(members[prepared == s], minlength=len(classes)) / n for s, n in enumerate(np.bincount(prepared))
    ]
    decays = [_DECAYS.get(str(each).lower(), 0) for each in classes]
    states = np.argmax(shares, axis=0).tolist()
    return [decay if decay & STATE_MASK == state else state for decay, state in zip(decays, states, strict=True)]
