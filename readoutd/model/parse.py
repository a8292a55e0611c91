"""Parse an untrusted ONNX file, which must be bounded in size, self-contained and made of standard operators."""

from collections.abc import Iterator

import onnx
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError, Message

from readoutd.errors import ModelError

_STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
_MOST_MESSAGES = 100_000  # two bytes in the file become some 200 in memory
_MOST_FIELDS = 2_000_000
_FIXED_SIZES = {1: 8, 5: 4}


def parse_onnx(content: bytes, name: str) -> onnx.ModelProto:
    """Parse a model. Raises `ModelError` if it is unreadable, too large, or has external data or a custom operator."""
    try:
        if not _within_size_limits(content):
            raise ModelError(f"{name} has more than {_MOST_MESSAGES:,} nodes and tensors; use a smaller model")
        model = onnx.load_from_string(content)
    except (DecodeError, UnicodeDecodeError, IndexError) as error:
        raise ModelError(f"{name} is not an ONNX model, or is cut off; check the path, or copy it again") from error
    if not model.graph.node:
        raise ModelError(f"{name} holds no ONNX graph; check the path, or copy it again")
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto) and (part.data_location == part.EXTERNAL or part.external_data):
            raise ModelError(f"{name} keeps {part.name!r:.60} in an external data file; save it as a single file")
        if isinstance(part, onnx.NodeProto) and part.domain not in _STANDARD_DOMAINS:
            raise ModelError(
                f"{name} uses the custom operator {part.op_type!r:.60} of {part.domain!r:.60}; "
                "export it with standard ONNX operators only"
            )
    return model


def _parts(message: Message) -> Iterator[Message]:
    """Every message inside another, so also the tensors of subgraphs, attributes and functions."""
    for descriptor, value in message.ListFields():
        if descriptor.message_type:
            for part in [value] if isinstance(value, Message) else value:
                yield part
                yield from _parts(part)


def _within_size_limits(content: bytes) -> bool:
    """Whether the file has few enough protobuf messages and fields, counted before the parser allocates them."""
    pending: list[tuple[Descriptor, int, int]] = [(onnx.ModelProto.DESCRIPTOR, 0, len(content))]
    messages = fields = 0
    while pending:
        descriptor, at, end = pending.pop()
        while at < end:
            tag, at = _varint(content, at)
            size, at = (_FIXED_SIZES[tag & 7], at) if tag & 7 in _FIXED_SIZES else _varint(content, at)
            if tag & 7 not in (0, 1, 2, 5):
                raise DecodeError
            field = descriptor.fields_by_number.get(tag >> 3) if tag & 7 == 2 and tag < 2**32 else None
            if field and field.message_type:
                pending.append((field.message_type, at, min(at + size, end)))
                messages += 1
            at += size if tag & 7 else 0
            fields += 1
            if messages > _MOST_MESSAGES or fields > _MOST_FIELDS:
                return False
    return True


def _varint(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(10):
        value |= (content[at + index] & 0x7F) << 7 * index
        if content[at + index] < 0x80:
            return value, at + index + 1
    raise DecodeError
