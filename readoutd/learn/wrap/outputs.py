"""The nodes that turn a foreign classifier's answers into our label and calibrated probabilities."""

import copy

import numpy as np
import onnx
from onnx import TensorProto

from readoutd.errors import ModelError
from readoutd.learn.soft import fit_head
from readoutd.learn.wrap.classifier_answers import ClassifierAnswers, evaluate_tensor
from readoutd.model.foreign import (
    prune,
)
from readoutd.model.graph import GraphBuilder, add_head
from readoutd.model.network import Head

_LEAST_PROBABILITY = 1e-5  # below this, one minus a float32 probability is mostly rounding


def complete_graph(answers: ClassifierAnswers, traces: np.ndarray, prepared: np.ndarray) -> onnx.ModelProto:
    """Complete the classifier's graph with the outputs of a model file: the label and calibrated probabilities."""
    graph, states = copy.deepcopy(answers.graph), int(prepared.max()) + 1
    matches = graph.node("Equal", answers.names["choice"], graph.constant("class_codes", answers.codes, np.int64))
    matches = graph.node("Cast", matches, to=TensorProto.FLOAT)
    decisions = matches if answers.scores is None else _add_logits(graph, answers.names["scores"], answers.scores)
    values = evaluate_tensor(graph, decisions, traces)
    finite = np.isfinite(values).all(axis=1)
    if finite.mean() < 0.9:
        raise ModelError(f"the classifier gives NaN or infinity for {1 - finite.mean():.0%} of the shots; check units")
    nan_guard = graph.node("Add", answers.names["nan_guard"], graph.nan_guard(decisions))
    _add_outputs(graph, fit_head(values[finite], prepared[finite], states), decisions, nan_guard, matches, answers)
    model = graph.model(traces.shape[1], traces.shape[2], states, needs_phase=False)
    return prune(model, model.graph.input, model.graph.output)


def _add_logits(graph: GraphBuilder, tensor: str, scores: np.ndarray) -> str:
    """Add nodes that put the scores on a scale where the states are roughly Gaussian: log odds for probabilities."""
    width, finite = scores.shape[1], scores[np.isfinite(scores)]
    probabilities = bool(np.all((finite >= -1e-6) & (finite <= 1 + 1e-6)))
    if probabilities:
        one = graph.constant("one", 1)
        if width == 1:
            tensor, width = graph.node("Concat", graph.node("Sub", one, tensor), tensor, axis=1), 2
        tensor = graph.node("Log", graph.node("Clip", tensor, graph.constant("least", _LEAST_PROBABILITY), one))
    if probabilities or width == 2:
        against_first = np.vstack([-np.ones(width - 1), np.eye(width - 1)])
        tensor = graph.node("MatMul", tensor, graph.constant("against_first", against_first))
    return tensor


def _add_outputs(
    graph: GraphBuilder, head: Head, decisions: str, nan_guard: str, matches: str, answers: ClassifierAnswers
) -> None:
    """Add the head's probabilities, and the label of the classifier's class.

    The head's own label is used only for a shot with no answer, or of a class that calibration never saw.
    """
    add_head(graph, head, decisions, nan_guard)
    last = next(node for node in graph.nodes if node.output == ["label"])
    last.name = last.output[0] = "head_label"
    class_labels = graph.constant("class_labels", list(answers.class_labels.values()))
    own = graph.node("MatMul", matches, class_labels)
    known = graph.node("MatMul", matches, graph.constant("every_class", np.ones(len(answers.codes))))
    answered = graph.node("Less", "p1", graph.constant("any_probability", 2))  # false for NaN
    use_own = graph.node("And", graph.node("Cast", known, to=TensorProto.BOOL), answered)
    label = graph.node("Where", use_own, own, graph.node("Cast", "head_label", to=TensorProto.FLOAT))
    graph.node("Cast", label, to=TensorProto.UINT8, out="label")
