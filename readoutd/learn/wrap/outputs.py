"""The nodes that turn a foreign classifier's answers into our label and calibrated probabilities."""

import copy

import numpy as np
import onnx
from onnx import TensorProto

from readoutd.errors import ModelError
from readoutd.learn.soft import fit_head
from readoutd.learn.wrap.classifier_answers import ClassifierAnswers, probe
from readoutd.model.foreign import (
    prune,
)
from readoutd.model.graph import Graph, add_head
from readoutd.model.network import Head

_LEAST_PROBABILITY = 1e-5  # below this, one minus a float32 probability is mostly rounding


def finish(reading: ClassifierAnswers, traces: np.ndarray, prepared: np.ndarray) -> onnx.ModelProto:
    """Add the calibrated probabilities and the label."""
    graph, states = copy.deepcopy(reading.graph), int(prepared.max()) + 1
    matches = graph.node("Equal", reading.names["choice"], graph.constant("class_codes", reading.codes, np.int64))
    matches = graph.node("Cast", matches, to=TensorProto.FLOAT)
    decisions = matches if reading.scores is None else _add_logits(graph, reading.names["scores"], reading.scores)
    values = probe(graph, decisions, traces)
    finite = np.isfinite(values).all(axis=1)
    if finite.mean() < 0.9:
        raise ModelError(f"the classifier gives NaN or infinity for {1 - finite.mean():.0%} of the shots; check units")
    poison = graph.node("Add", reading.names["poison"], graph.poison(decisions))
    _add_outputs(graph, fit_head(values[finite], prepared[finite], states), decisions, poison, matches, reading)
    model = graph.model(traces.shape[1], traces.shape[2], states, needs_phase=False)
    return prune(model, model.graph.input, model.graph.output)


def _add_logits(graph: Graph, tensor: str, scores: np.ndarray) -> str:
    """Scores on a scale on which the states are roughly Gaussian: probabilities become log odds."""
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
    graph: Graph, head: Head, decisions: str, poison: str, matches: str, reading: ClassifierAnswers
) -> None:
    """The head's own label stands only for a shot with no answer, or of a class that calibration never saw."""
    add_head(graph, head, decisions, poison)
    last = next(node for node in graph.nodes if node.output == ["label"])
    last.name = last.output[0] = "head_label"
    meanings = graph.constant("class_labels", list(reading.meanings.values()))
    own = graph.node("MatMul", matches, meanings)
    known = graph.node("MatMul", matches, graph.constant("every_class", np.ones(len(reading.codes))))
    answered = graph.node("Less", "p1", graph.constant("any_probability", 2))  # false for NaN
    use_own = graph.node("And", graph.node("Cast", known, to=TensorProto.BOOL), answered)
    label = graph.node("Where", use_own, own, graph.node("Cast", "head_label", to=TensorProto.FLOAT))
    graph.node("Cast", label, to=TensorProto.UINT8, out="label")
