"""ONNX graphs from features to decision values, for the surfaces that our kernel does not run."""

from collections import defaultdict
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper
from scipy.linalg import block_diag

from readoutd.learn.paper.rules import Ensemble
from readoutd.model.graph import IR_VERSION, OPSETS
from readoutd.model.network import Foreign


def ensemble_graph(ensemble: Ensemble) -> Foreign:
    """An ensemble of trees as a graph of one ONNX operator.

    skl2onnx knows neither booster, and gives AdaBoost several operators for each tree.
    """
    columns: dict[str, Any] = defaultdict(list)

    def add(prefix: str, rows: int, **values: Any) -> None:
        for name, value in values.items():
            columns[f"{prefix}_{name}"] += np.broadcast_to(value, rows).tolist()

    decisions = ensemble.node_decisions()
    for index, tree in enumerate(classifier.tree_ for classifier in ensemble.trees):
        leaf = tree.children_left < 0
        # A float32 feature is at most the threshold exactly where it is at most the threshold rounded down.
        rounded = tree.threshold.astype(np.float32)
        add(
            "nodes",
            len(leaf),
            treeids=index,
            nodeids=np.arange(len(leaf)),
            modes=np.where(leaf, "LEAF", "BRANCH_LEQ"),
            featureids=tree.feature.clip(0),
            values=np.where(rounded > tree.threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded),
            truenodeids=tree.children_left.clip(0),
            falsenodeids=tree.children_right.clip(0),
        )
        for pair, weights in enumerate(decisions[index][leaf].T):
            add("target", len(weights), treeids=index, nodeids=np.flatnonzero(leaf), ids=pair, weights=weights)
    outputs = decisions[0].shape[1]
    node = helper.make_node(
        "TreeEnsembleRegressor", ["features"], ["decisions"], domain="ai.onnx.ml", n_targets=outputs, **columns
    )
    return _foreign([node], {}, ensemble.trees[0].n_features_in_, outputs)


def quadratic_graph(forms: np.ndarray, linear: np.ndarray, bias: np.ndarray) -> Foreign:
    """A graph for ``xᵀ forms[pair] x + x @ linear + bias``, as a weighted sum of squares along each form's axes."""
    values, axes = np.linalg.eigh(forms)
    weights = {"axes": np.hstack(list(axes)), "values": block_diag(*values).T, "linear": linear, "bias": bias}
    nodes = [
        helper.make_node("MatMul", ["features", "axes"], ["along"]),
        helper.make_node("Mul", ["along", "along"], ["squares"]),
        helper.make_node("Gemm", ["features", "linear", "bias"], ["plane"]),
        helper.make_node("Gemm", ["squares", "values", "plane"], ["decisions"]),
    ]
    return _foreign(nodes, weights, *linear.shape)


def _foreign(nodes: list[NodeProto], weights: dict[str, np.ndarray], features: int, decisions: int) -> Foreign:
    graph = helper.make_graph(
        nodes,
        "decisions",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, ["shots", features])],
        [helper.make_tensor_value_info("decisions", TensorProto.FLOAT, ["shots", decisions])],
        [numpy_helper.from_array(array.astype(np.float32), name) for name, array in weights.items()],
    )
    opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
    return Foreign(helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION).SerializeToString())
