"""Read a third-party ONNX classifier, and embed it in one of our graphs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, inliner, version_converter

from readoutd.errors import ConfigError, ModelError
from readoutd.model.graph import IR_VERSION, GraphBuilder
from readoutd.model.parse import parse_onnx

INTERLEAVED, BLOCKS = "sample.iq", "iq.sample"
LAYOUTS = {INTERLEAVED: "I₀, Q₀, I₁, Q₁, ...", BLOCKS: "all I, then all Q"}
ML_DOMAIN = "ai.onnx.ml"

_OLDEST_OPSET = 13  # from here on, the nodes that we put around a classifier mean what we take them to mean
_REALS = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16)


@dataclass(frozen=True, eq=False)
class ForeignClassifier:
    """A third-party ONNX classifier with one input, whose first axis is the shot.

    batch: the number of shots that it was saved for, or None for any.
    shape: the input's other axes, with None for one of any length.
    classes, scores: the outputs with its decision (integers or text) and with real numbers. One may be None.
    """

    name: str
    model: onnx.ModelProto
    batch: int | None
    shape: tuple[int | None, ...]
    classes: str | None
    scores: str | None

    def input_shape(self, samples: int, quadratures: int) -> list[int]:
        """The input's `shape` for traces of this size, with its axis of any length filled in."""
        values, fixed = samples * quadratures, math.prod(size for size in self.shape if size)
        shape = [size or values // fixed for size in self.shape]
        if math.prod(shape) != values:
            declared = ", ".join(str(size or "any") for size in self.shape)
            raise ModelError(
                f"{self.name} takes [shots, {declared}], but these shots have {values} values each ({samples} × "
                f"{quadratures}); give shots like those it was trained on, or export it with its preprocessing"
            )
        return shape

    def layouts(self, samples: int, quadratures: int) -> list[str]:
        """The layouts that the input's shape allows and that differ for such traces."""
        axes = [size for size in self.input_shape(samples, quadratures) if size > 1]
        if 1 in (samples, quadratures):
            return [INTERLEAVED]
        named = {INTERLEAVED: [samples, quadratures], BLOCKS: [quadratures, samples]}
        return [layout for layout, shape in named.items() if shape == axes] or list(LAYOUTS)

    def shot_by_shot(self) -> "ForeignClassifier":
        """The same classifier in a loop over shots, for one whose nodes were saved with a batch of 1 built in."""
        body = onnx.compose.add_prefix_graph(self.model.graph, "shot/")
        source, outputs = self.model.graph.input[0], self.model.graph.output
        graph = GraphBuilder()
        batches = graph.node("Unsqueeze", source.name, graph.constant("batch_axis", [1], np.int64))
        loop = helper.make_node("Scan", [batches], [each.name for each in outputs], body=body, num_scan_inputs=1)
        model = onnx.ModelProto(ir_version=self.model.ir_version, opset_import=self.model.opset_import)
        model.graph.CopyFrom(helper.make_graph([*graph.nodes, loop], "shots", [source], outputs, graph.weights))
        return replace(self, model=model, batch=None)


def read_classifier(content: bytes, name: str, output: str | None = None) -> ForeignClassifier:
    """Parse and check a classifier's ONNX file, and prune it to the outputs with its classes and scores.

    ``output`` names the one to use, where the classifier has several that could be its answer.
    """
    model = parse_onnx(_without_functions(content), name)
    graph = model.graph
    if any(entry.key.startswith("readoutd.") for entry in model.metadata_props):
        raise ModelError(f"{name} is a readoutd model already; use it as it is")
    weights = {tensor.name for tensor in graph.initializer}  # old files list them among the inputs
    inputs = [value for value in graph.input if value.name not in weights]
    if len(inputs) != 1 or inputs[0].type.tensor_type.elem_type in (TensorProto.UNDEFINED, TensorProto.STRING):
        found = ", ".join(repr(value.name) for value in inputs[:6]) or "nothing"
        raise ModelError(f"{name} takes {found}, but a classifier must take one array of numbers; export it so")
    sizes = [axis.dim_value if axis.dim_value > 0 else None for axis in inputs[0].type.tensor_type.shape.dim]
    if len(sizes) == 1:
        raise ModelError(f"the input of {name} has one axis; export it with the shot as a first axis, [shots, values]")

    outputs = _tensor_outputs(graph)
    classes, scores = _choose_outputs(outputs, name, output)
    kept = [helper.make_tensor_value_info(each, outputs[each], None) for each in (classes, scores) if each]
    model = _with_usable_opset(prune(model, inputs, kept), name)
    model.graph.input[0].type.tensor_type.ClearField("shape")
    return ForeignClassifier(name, model, sizes[0] if sizes else None, tuple(sizes[1:]) or (None,), classes, scores)


def add_classifier(
    graph: GraphBuilder, classifier: ForeignClassifier, samples: int, quadratures: int, layout: str
) -> dict[str, str]:
    """Add the classifier to a graph, fed by ``traces`` in the given layout.

    Returns the names of the tensors ``nan_guard`` and, where it has them, ``classes`` and ``scores``.
    """
    traces = graph.node("Transpose", "traces", perm=[0, 2, 1]) if layout == BLOCKS else "traces"
    rows = graph.node("Flatten", traces)
    nan_guard = graph.nan_guard(rows)
    # A NaN could become an index inside the classifier, and fail the whole frame.
    rows = graph.node("Where", graph.node("IsNaN", nan_guard), graph.constant("blank", 0), rows)
    shape = graph.constant("input_shape", [-1, *classifier.input_shape(samples, quadratures)], np.int64)
    kind = classifier.model.graph.input[0].type.tensor_type.elem_type
    source = graph.node("Cast", graph.node("Reshape", rows, shape), to=kind)
    roles = [role for role in ("classes", "scores") if getattr(classifier, role)]
    names = dict(zip(roles, graph.include(classifier.model, source), strict=True))
    graph.opsets |= {opset.domain: opset.version for opset in classifier.model.opset_import}
    return names | {"nan_guard": nan_guard}


def prune(
    model: onnx.ModelProto, inputs: Collection[onnx.ValueInfoProto], outputs: Collection[onnx.ValueInfoProto]
) -> onnx.ModelProto:
    """The part of a model that ``outputs`` need, in the oldest file format that can hold it."""
    needed, nodes = {value.name for value in outputs}, []
    for node in reversed(model.graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed |= _names_read(node)
    weights = [tensor for tensor in model.graph.initializer if tensor.name in needed]
    graph = helper.make_graph(nodes[::-1], model.graph.name or "classifier", list(inputs), list(outputs), weights)
    versions: dict[str, int] = {}
    for opset in model.opset_import:
        if (domain := "" if opset.domain == "ai.onnx" else opset.domain) in ("", ML_DOMAIN):
            versions[domain] = max(opset.version, versions.get(domain, 0))
    opsets = [helper.make_opsetid(*each) for each in ({"": _OLDEST_OPSET, ML_DOMAIN: 1} | versions).items()]
    version = max(IR_VERSION, helper.find_min_ir_version_for(opsets, ignore_unknown=True))
    return helper.make_model(graph, opset_imports=opsets, ir_version=version, producer_name="readoutd")


def parse_layout(text: str) -> str:
    """Parse a layout's name, which may also be written as for ``--axes``: ``shot,iq,sample``."""
    layout = text.replace(" ", "").lower().replace(",", ".").removeprefix("shot.")
    if layout not in LAYOUTS:
        raise ConfigError(f"there is no layout {text!r}; choose {describe_layouts()}")
    return layout


def describe_layouts() -> str:
    """The layouts and their meanings, as text for an error message."""
    return " or ".join(f"{layout} ({meaning})" for layout, meaning in LAYOUTS.items())


def _names_read(node: onnx.NodeProto) -> set[str]:
    """The names that a node reads, with those of its subgraphs, which may read any name of the graph around them."""
    inner = [each for attribute in node.attribute for each in attribute.g.node]
    return set(node.input).union(*map(_names_read, inner))


def _without_functions(content: bytes) -> bytes:
    """The file with its local functions inlined. PyTorch writes these, and they look like custom operators."""
    try:
        model = onnx.load_from_string(content)
        return inliner.inline_local_functions(model).SerializeToString() if model.functions else content
    except (DecodeError, ValueError, RuntimeError, onnx.checker.ValidationError):
        return content  # for `parse_onnx` to say what is wrong


def _tensor_outputs(graph: onnx.GraphProto) -> dict[str, int]:
    """The element type of each output, by name. Each ZipMap is replaced, in the graph, by the array that it takes."""
    zipped = {node.output[0]: node for node in graph.node if node.op_type == "ZipMap" and node.output}
    for node in zipped.values():
        node.CopyFrom(helper.make_node("Identity", node.input, node.output, name=node.name))
    kinds = {
        value.name: TensorProto.FLOAT if value.name in zipped else value.type.tensor_type.elem_type
        for value in graph.output
        if value.name != "class_labels"  # skl2onnx's list of all classes is no answer
    }
    return {name: kind for name, kind in kinds.items() if kind != TensorProto.UNDEFINED}


def _choose_outputs(outputs: dict[str, int], name: str, chosen: str | None) -> tuple[str | None, str | None]:
    """The outputs with the classes and with the scores."""
    listed = ", ".join(map(repr, outputs)) or "no array"
    if chosen is not None and chosen not in outputs:
        raise ConfigError(f"{name} has no output {chosen!r}; it gives {listed}")
    names = list(outputs) if chosen is None else [chosen]
    scores = [each for each in names if outputs[each] in _REALS]
    classes = [each for each in names if outputs[each] not in _REALS]
    if not names or len(scores) > 1 or len(classes) > 1:
        raise ModelError(f"{name} gives {listed}; name the one with its scores or classes with --output")
    return classes[0] if classes else None, scores[0] if scores else None


def _with_usable_opset(model: onnx.ModelProto, name: str) -> onnx.ModelProto:
    version = next(opset.version for opset in model.opset_import if not opset.domain)
    if version >= _OLDEST_OPSET:
        return model
    try:
        converted = version_converter.convert_version(model, _OLDEST_OPSET)
    except Exception as error:  # the converter's errors share no other base
        raise ModelError(
            f"{name} has opset {version}, which cannot be converted; export it with opset {_OLDEST_OPSET} or later"
        ) from error
    return prune(converted, model.graph.input, model.graph.output)
