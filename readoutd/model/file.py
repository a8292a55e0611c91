"""The model file: one standard ONNX model with our metadata. Reading it runs nothing."""

import hashlib
from dataclasses import dataclass, field

import onnx
from onnx import helper
from pydantic import ValidationError

from readoutd.errors import ModelError
from readoutd.model.check.description import ShotDescription
from readoutd.model.graph import GraphBuilder, read_network
from readoutd.model.info import FORMAT_VERSION, ModelInfo
from readoutd.model.network import Network, cost_network
from readoutd.model.parse import parse_onnx

_VERSION_KEY, _INFO_KEY, _CHECKSUM_KEY = "readoutd.format_version", "readoutd.info", "readoutd.checksum"


@dataclass(frozen=True, eq=False)
class ModelFile:
    """A parsed and checked model file. ``network`` is None for a graph that only onnxruntime can run."""

    id: str
    content: bytes = field(repr=False)
    info: ModelInfo
    network: Network | None = field(repr=False)


def model_id(content: bytes) -> str:
    """A model's id: the first 12 hex digits of the SHA-256 of its file."""
    return hashlib.sha256(content).hexdigest()[:12]


def write_model(graph: onnx.ModelProto, info: ModelInfo) -> bytes:
    """The bytes of a model file. Equal arguments give equal bytes, and so the same id."""
    model = onnx.ModelProto()
    model.CopyFrom(graph)
    text = info.model_dump_json()
    metadata = {_VERSION_KEY: str(info.format_version), _INFO_KEY: text, _CHECKSUM_KEY: _checksum(model, text)}
    helper.set_model_props(model, metadata)
    return model.SerializeToString(deterministic=True)


def read_model(content: bytes, name: str = "the model file") -> ModelFile:
    """Parse and check a model file, or raise `ModelError`."""
    model = parse_onnx(content, name)
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    if _VERSION_KEY not in metadata:
        raise ModelError(
            f"{name} has no readoutd metadata, so it is cut off or was made elsewhere; "
            "copy it again, or turn it into a readoutd model with `readoutd wrap`"
        )
    if metadata[_VERSION_KEY] != str(FORMAT_VERSION):
        raise ModelError(
            f"{name} has format version {metadata[_VERSION_KEY]!r:.20}, "
            f"but this readoutd reads version {FORMAT_VERSION}; upgrade readoutd"
        )
    try:
        if metadata.get(_CHECKSUM_KEY) != _checksum(model, metadata.get(_INFO_KEY, "")):
            raise ValueError("its graph or metadata does not match its checksum")
        info = ModelInfo.model_validate_json(metadata[_INFO_KEY])
        _check_interface(model, info)
        network = read_network(model, info.samples, info.quadratures)
        if network and (network.head.states, network.needs_phase) != (info.states, info.needs_phase):
            raise ValueError("its graph is not the one that its metadata describes")
        check_description(info.description, info, network)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(["metadata", *map(str, first["loc"])])
        raise ModelError(f"{name} is damaged ({place}: {first['msg']}); copy it again or retrain") from error
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ModelError(f"{name} is damaged ({error!s:.120}); copy it again or retrain") from error
    return ModelFile(model_id(content), content, info, network)


def check_description(description: ShotDescription | None, info: ModelInfo, network: Network | None) -> None:
    """Raise `ValueError` unless a description is of this model's shape, which the compiled check takes on trust."""
    features = len(cost_network(network, info.fallback).projection.bias)
    wanted = info.states, (info.samples, info.quadratures), features
    if description and (description.states, description.filters.shape[1:], description.sample.shape[2]) != wanted:
        raise ValueError("the description of the calibration shots is of another model")


def _checksum(model: onnx.ModelProto, info: str) -> str:
    """The SHA-256 of the metadata, the graph and its opsets.

    It catches what the check shots miss: a changed bit that matters only near a decision boundary.
    """
    parts = [part.SerializeToString(deterministic=True) for part in (model.graph, *model.opset_import)]
    return hashlib.sha256(b"".join([info.encode(), *parts])).hexdigest()


def _check_interface(model: onnx.ModelProto, info: ModelInfo) -> None:
    def describe(graph: onnx.GraphProto) -> list[tuple[str, int, list[int]]]:
        tensors = [(value.name, value.type.tensor_type) for value in (*graph.input, *graph.output)]
        return [(name, kind.elem_type, [axis.dim_value for axis in kind.shape.dim]) for name, kind in tensors]

    expected = GraphBuilder().model(info.samples, info.quadratures, info.states, info.needs_phase)
    if describe(model.graph) != describe(expected.graph):
        raise ValueError("its inputs and outputs are not those that its metadata describes")
