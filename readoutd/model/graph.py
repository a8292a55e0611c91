"""Write a `Network` as a standard ONNX graph, and read it back.

skl2onnx does not write these: its SVM is slow, and it merges equal weights, which the kernel finds by name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from readoutd.labels import DECAYED, MAX_STATES, NONE
from readoutd.model.network import Foreign, Head, Network, Projection, Rbf

OPSETS = {"": 17, "ai.onnx.ml": 3}
IR_VERSION = 8
"""Both are pinned, because the newest onnx writes files that onnxruntime refuses."""


class GraphBuilder:
    """An ONNX graph under construction: its nodes and weights, collected in order."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[TensorProto] = []
        self.opsets = {"": OPSETS[""]}

    def constant(self, name: str, values: Any, dtype: type = np.float32) -> str:
        """Add a weight tensor, and return its name."""
        self.weights.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def node(self, operator: str, *inputs: str, out: str | None = None, **attributes: Any) -> str:
        """Add a node, and return the name of its output."""
        name = out or f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, list(inputs), [name], name=name, **attributes))
        return name

    def affine(self, rows: str, name: str, weights: np.ndarray, bias: np.ndarray) -> str:
        """Add ``rows @ weights + bias``, with the tensors ``NAME_weights`` and ``NAME_bias``."""
        return self.node("Gemm", rows, self.constant(f"{name}_weights", weights), self.constant(f"{name}_bias", bias))

    def row_sums(self, rows: str) -> str:
        """Add the sum of each row, ``[shots, 1]``."""
        return self.node("ReduceSum", rows, self.constant(f"axis_{len(self.nodes)}", [1], np.int64))

    def nan_guard(self, rows: str) -> str:
        """Add a column ``[shots, 1]`` that is NaN for a row with NaN or infinity, and 0 for any other."""
        return self.row_sums(self.node("Sub", rows, rows))

    def include(self, model: onnx.ModelProto, source: str) -> list[str]:
        """Feed ``source`` to another model's only input, and return the new names of its outputs."""
        graph = onnx.compose.add_prefix(model, "foreign/").graph
        self.node("Identity", source, out=graph.input[0].name)
        self.nodes += graph.node
        self.weights += graph.initializer
        self.opsets = {opset.domain: opset.version for opset in model.opset_import} | self.opsets
        return [output.name for output in graph.output]

    def model(self, samples: int, quadratures: int, states: int, needs_phase: bool) -> onnx.ModelProto:
        """The graph as an ONNX model, with the inputs and outputs of a model file."""
        inputs = [helper.make_tensor_value_info("traces", TensorProto.FLOAT, ["shots", samples, quadratures])]
        if needs_phase:
            inputs.append(helper.make_tensor_value_info("phase", TensorProto.FLOAT, ["shots"]))
        outputs = [helper.make_tensor_value_info("label", TensorProto.UINT8, ["shots"])]
        outputs += [helper.make_tensor_value_info(f"p{s}", TensorProto.FLOAT, ["shots"]) for s in range(1, states)]
        return helper.make_model(
            helper.make_graph(self.nodes, "readoutd", inputs, outputs, self.weights),
            opset_imports=[helper.make_opsetid(*opset) for opset in self.opsets.items()],
            ir_version=IR_VERSION,
            producer_name="readoutd",
        )


def add_projection(graph: GraphBuilder, projection: Projection) -> str:
    """Add the linear filters on ``traces``, and return the name of the features."""
    centred = graph.node("Sub", graph.node("Flatten", "traces"), graph.constant("centre", projection.centre))
    if projection.turned is None:
        return graph.affine(centred, "filter", projection.weights, projection.bias)
    phase = graph.node("Flatten", "phase")
    direct = graph.node("MatMul", centred, graph.constant("filter_weights", projection.weights))
    turned = graph.node("MatMul", centred, graph.constant("filter_turned", projection.turned))
    parts = graph.node("Mul", graph.node("Cos", phase), direct), graph.node("Mul", graph.node("Sin", phase), turned)
    return graph.node("Add", graph.node("Add", *parts), graph.constant("filter_bias", projection.bias))


def add_rbf(graph: GraphBuilder, rbf: Rbf, features: str) -> str:
    """Add an RBF layer, and return the name of its decision values.

    It is two matrix products and an Exp, which onnxruntime runs ten times as fast as its own SVMClassifier.
    """
    centres = graph.constant("rbf_centres", rbf.centres)
    norms = graph.node("Transpose", graph.row_sums(graph.node("Mul", centres, centres)))
    overlaps = graph.node("Gemm", features, centres, norms, alpha=2.0, beta=-1.0, transB=1)
    exponents = graph.node("Sub", overlaps, graph.row_sums(graph.node("Mul", features, features)))
    return graph.affine(graph.node("Exp", exponents), "rbf", rbf.weights, rbf.bias)


def add_head(graph: GraphBuilder, head: Head, features: str, nan_guard: str) -> None:
    """Add the outputs ``label``, ``p1`` and, with three states, ``p2``."""
    terms = features
    if head.squares:
        left, right = np.divmod(np.arange(head.squares**2), head.squares)
        factors = [
            graph.node("Gather", features, graph.constant(name, columns, np.int64), axis=1)
            for name, columns in (("square_left", left), ("square_right", right))
        ]
        terms = graph.node("Concat", features, graph.node("Mul", *factors), axis=1)
    posterior = graph.node("Softmax", graph.affine(terms, "history", head.weights, head.bias), axis=1)
    evidence = graph.node("MatMul", posterior, graph.constant("history_priors", head.priors))
    shares = graph.node("Add", graph.node("Div", evidence, graph.row_sums(evidence)), nan_guard)
    for state in range(1, head.states):
        graph.node("Gather", shares, graph.constant(f"state_{state}", state, np.int64), axis=1, out=f"p{state}")

    margins = graph.node(
        "Add",
        graph.node("MatMul", posterior, graph.constant("history_decays", head.decays)),
        graph.affine(features, "decay", head.decay_weights, head.decay_bias),
    )
    start = graph.node("ArgMax", evidence, axis=1, keepdims=1)
    decayed = graph.node("Greater", graph.node("GatherElements", margins, start, axis=1), graph.constant("zero", 0))
    flagged = graph.node("Add", start, graph.constant("decayed", DECAYED, np.int64))
    label = graph.node("Reshape", graph.node("Where", decayed, flagged, start), graph.constant("flat", [-1], np.int64))
    label = graph.node("Where", graph.node("IsNaN", "p1"), graph.constant("none", NONE, np.int64), label)
    graph.node("Cast", label, to=TensorProto.UINT8, out="label")


def write_network(network: Network) -> onnx.ModelProto:
    """A network as an ONNX model, without the metadata of a model file."""
    graph = GraphBuilder()
    features = add_projection(graph, network.projection)
    nan_guard = graph.nan_guard(features)
    if isinstance(network.middle, Rbf):
        features = add_rbf(graph, network.middle, features)
    elif isinstance(network.middle, Foreign):
        features = graph.include(onnx.load_from_string(network.middle.onnx), features)[0]
    add_head(graph, network.head, features, nan_guard)
    return graph.model(network.samples, network.quadratures, network.head.states, network.needs_phase)


def read_network(model: onnx.ModelProto, samples: int, quadratures: int) -> Network | None:
    """The network that a graph computes, or None unless the graph is, node for node, what `write_network` writes."""
    weights = {tensor.name: tensor for tensor in model.graph.initializer}
    sizes = {"inputs": samples * quadratures}

    def take(name: str, *axes: str) -> np.ndarray:
        """Read a weight, and check its axes against all others of the same name: the kernel checks no bounds."""
        array = numpy_helper.to_array(weights[name])
        if array.size == 0 or any(sizes.setdefault(axis, n) != n for axis, n in zip(axes, array.shape, strict=True)):
            raise ValueError(name)
        return array

    try:
        network = _assemble(take, set(weights), samples, quadratures)
    except (KeyError, ValueError, TypeError):
        return None
    head, features = network.head, len(network.head.decay_weights)
    if len(head.weights) < features or head.squares > features or len(head.weights) != features + head.squares**2:
        return None
    return (
        network
        if 2 <= head.states <= MAX_STATES and _canonical_form(write_network(network)) == _canonical_form(model)
        else None
    )


def _assemble(take: Callable[..., np.ndarray], names: set[str], samples: int, quadratures: int) -> Network:
    projection = Projection(
        take("centre", "inputs"),
        take("filter_weights", "inputs", "features"),
        take("filter_bias", "features"),
        take("filter_turned", "inputs", "features") if "filter_turned" in names else None,
    )
    middle, last = None, "features"
    if "rbf_centres" in names:
        last = "decisions"
        centres = take("rbf_centres", "centres", "features")
        middle = Rbf(centres, take("rbf_weights", "centres", last), take("rbf_bias", last))
    head = Head(
        take("history_weights", "terms", "histories"),
        take("history_bias", "histories"),
        take("history_priors", "histories", "states"),
        take("history_decays", "histories", "states"),
        take("decay_weights", last, "states"),
        take("decay_bias", "states"),
    )
    return Network(samples, quadratures, projection, head, middle)


def _canonical_form(model: onnx.ModelProto) -> tuple[Any, ...]:
    """A graph's nodes, weights and opsets in a form that compares equal whatever the nodes' order and names."""
    nodes = {
        tuple(node.output): (node.domain, node.op_type, list(node.input), list(node.attribute))
        for node in model.graph.node
    }
    arrays = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    weights = {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}
    return nodes, weights, {opset.domain: opset.version for opset in model.opset_import}
