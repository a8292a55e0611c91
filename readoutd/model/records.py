"""The types of a model file's metadata: frozen records, with bytes and arrays in base64."""

import base64
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

_FLOATS = ("<f2", "<f4")


class Record(BaseModel):
    """A frozen pydantic model that refuses NaN and infinity, and ignores unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.model_dump_json() == other.model_dump_json()

    __hash__ = BaseModel.__hash__


class ArrayRecord(Record):
    """A record of arrays that the daemon's processes pass to each other."""

    def as_message(self) -> dict[str, Any]:
        """The fields as msgpack takes them."""
        arrays = {name: value for name, value in self if isinstance(value, np.ndarray)}
        packed = {name: (array.shape, array.dtype.str, array.tobytes()) for name, array in arrays.items()}
        return {"arrays": packed, "others": {name: value for name, value in self if name not in arrays}}

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Self:
        """The record in `as_message`'s result, which is not checked again."""
        packed = message["arrays"].items()
        arrays: dict[str, Any] = {
            name: np.frombuffer(data, dtype).reshape(shape) for name, (shape, dtype, data) in packed
        }
        return cls.model_construct(**message["others"], **arrays)


def _binary(value: Any) -> bytes:
    return value if isinstance(value, bytes) else base64.b64decode(str(value), validate=True)


def _array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        shape = value.get("shape") if isinstance(value, dict) else None
        if not (isinstance(shape, list) and all(type(size) is int and size > 0 for size in shape)):
            raise ValueError("expected an array's shape, dtype and data")
        if value.get("dtype") not in _FLOATS:
            raise ValueError(f"an array's dtype must be {' or '.join(_FLOATS)}")
        flat = np.frombuffer(_binary(value.get("data")), value["dtype"])
        if len(flat) != math.prod(shape):
            raise ValueError("an array does not have its shape")
        value = flat.reshape(shape)
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(value, "<f2" if value.dtype == np.float16 else "<f4")
    if not np.isfinite(array).all():
        raise ValueError("an array holds NaN or infinity")
    return array


def _array_json(array: np.ndarray) -> dict[str, Any]:
    return {"shape": list(array.shape), "dtype": array.dtype.str, "data": base64.b64encode(array.tobytes()).decode()}


Binary = Annotated[bytes, PlainValidator(_binary), PlainSerializer(lambda value: base64.b64encode(value).decode())]
Array = Annotated[np.ndarray, PlainValidator(_array), PlainSerializer(_array_json, when_used="json")]
"""Finite float32, or float16 if it was that."""
