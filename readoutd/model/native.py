"""Memory that Python and compiled code share, and calls by address. Nothing here checks an address.

A *record* is a `ctypes.Structure`. Python and numba read and write its fields with the same syntax, so a function of
records and numbers can serve both: Python calls it as it is, and compiled code calls `internal` of it.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from readoutd.model.kernel.lanes import intrinsic
from readoutd.model.kernel.parts import KERNEL_SIGNATURE

Address = int
"""Of memory that Python keeps alive, or of a function. 0 is none."""

_FIELD_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)
_Record = TypeVar("_Record", bound=ctypes.Structure)


def record(cls: type[_Record]) -> type[_Record]:
    """Give a `ctypes.Structure` a field for each of its annotations, which are int, float or bool."""
    cls._fields_ = [(name, _FIELD_TYPES[kind]) for name, kind in cls.__annotations__.items()]
    return cls


def address_of(memory: np.ndarray | bytes) -> Address:
    """Where an array or the content of bytes begins. For Python; compiled code has ``array.ctypes.data``."""
    if isinstance(memory, bytes):
        return ctypes.c_void_p.from_buffer(ctypes.c_char_p(memory)).value or 0
    return int(memory.ctypes.data)


def record_reader(cls: type[_Record]) -> Callable[[Address], _Record]:
    """A function for compiled code that gives the record at an address."""
    kind = numba.from_dtype(np.dtype(cls))

    def record_at(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.intp), emit

    return intrinsic(record_at)


@intrinsic
def array_at(typing: Any, address: Any, dtype: Any, shape: Any) -> Any:
    """The C-contiguous array at an address. ``shape`` is a length or a tuple."""
    shape = types.UniTuple(types.intp, len(shape)) if isinstance(shape, types.BaseTuple) else types.intp
    kind = types.Array(dtype.instance_type, getattr(shape, "count", 1), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes = [values[2]] if shape == types.intp else cgutils.unpack_tuple(builder, values[2])
        strides = [_WORD(kind.dtype.bitwidth // 8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return kind(types.intp, dtype, shape), emit


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy bytes between two addresses. The stretches must not overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cgutils.raw_memcpy(
            builder, builder.inttoptr(values[0], _BYTES), builder.inttoptr(values[1], _BYTES), values[2], 1
        )

    return types.void(types.intp, types.intp, types.intp), emit


def c_caller(result: Any) -> Callable[[Address, tuple[int, ...]], int]:
    """A function for compiled code that calls a C function of integers and pointers, with a result of this type."""

    def call(typing: Any, function: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = cgutils.unpack_tuple(builder, values[1])
            words = [context.cast(builder, each, kind, types.intp) for each, kind in zip(given, arguments, strict=True)]
            kind = ir.FunctionType(context.get_value_type(result), [_WORD] * len(words))
            value = builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)
            return context.cast(builder, value, result, types.intp)

        return types.intp(types.intp, arguments), emit

    return intrinsic(call)


def compiled_caller(callee: Any) -> Callable[[Address, tuple[Any, ...]], Any]:
    """A function for compiled code that calls the one at a `native_address`, whose numba signature is ``callee``."""

    def call(typing: Any, function: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, callee.args, strict=True)
            cast = [context.cast(builder, *each) for each in given]
            kind = context.call_conv.get_function_type(callee.return_type, callee.args)
            code = builder.inttoptr(values[0], kind.as_pointer())
            status, value = context.call_conv.call_function(builder, code, callee.return_type, callee.args, cast)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return callee.return_type(types.intp, arguments), emit

    return intrinsic(call)


call_kernel = compiled_caller(KERNEL_SIGNATURE)
