"""Explicit SIMD for numba: a vector of float32 lanes, and raw pointers to load it from.

The compiler's own vectoriser has no ``exp``, and reorders sums differently in each loop. With explicit vectors every
shot meets the same operations in the same order, wherever it stands in a frame. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INDEX, LANES)


class LanesType(types.Type):
    """The numba type of a vector of `LANES` float32 values."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """The data model by which numba holds a `LanesType` as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = LanesType()

# numba's own annotation keeps the first parameter, the typing context, which callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def _operation(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns: its signature, and ``emit(builder, *values)`` as its code generator."""
    return result(*arguments), lambda context, builder, signature, values: emit(builder, *values)


def _mask(indices: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(indices)), indices)


def _vector_at(builder: Any, pointer: Any, index: Any, lanes: int = LANES) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), ir.VectorType(pointer.type.pointee, lanes).as_pointer())


def emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """The instructions of `fma`."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, [a, b, c])


def emit_load(builder: Any, start: Any, offset: Any, dtype: Any, count: Any = None) -> Any:
    """The instructions of `load`, for the numba type ``dtype``. Lanes from ``count`` on are 0, and unread."""
    address = _vector_at(builder, start, offset)
    if count is None:
        values = builder.load(address, align=1)
    else:
        vector = address.type.pointee
        present = builder.icmp_signed("<", _mask(list(range(LANES))), emit_splat(builder, builder.trunc(count, _INDEX)))
        signature = ir.FunctionType(vector, [address.type, _INDEX, present.type, vector])
        name = f"llvm.masked.load.v{LANES}{vector.element.intrinsic_name}.p0"
        function = cgutils.get_or_insert_function(builder.module, signature, name)
        values = builder.call(function, [address, _INDEX(1), present, ir.Constant(vector, None)])
    if dtype in types.integer_domain:
        return (builder.sitofp if dtype.signed else builder.uitofp)(values, _VECTOR)
    return values if dtype == types.float32 else builder.fptrunc(values, _VECTOR)


def emit_store(builder: Any, start: Any, offset: Any, vector: Any) -> None:
    """The instructions of `store`, for a vector of any length."""
    builder.store(vector, _vector_at(builder, start, offset, vector.type.count), align=4)


def emit_prefetch(builder: Any, start: Any, offset: Any) -> None:
    """The instructions of `prefetch`."""
    signature = ir.FunctionType(ir.VoidType(), [start.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.gep(start, [offset]), _INDEX(0), _INDEX(2), _INDEX(1)])  # read, level 2, data


def emit_splat(builder: Any, scalar: Any) -> Any:
    """The instructions of `splat`."""
    vector = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, LANES), None), scalar, _INDEX(0))
    return emit_pick(builder, vector, [0] * LANES)


def emit_pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """The instruction that makes a vector of some lanes of another."""
    return builder.shuffle_vector(vector, vector, _mask(lanes))


def emit_sums(builder: Any, vectors: Sequence[Any]) -> Any:
    """The instructions that add up each of 4, 8 or `LANES` vectors, all in one order, into a lane each."""

    def fold(first: Any, second: Any, run: int, count: int) -> Any:
        """Add the halves of each run of lanes, over ``count`` lanes of the two vectors laid end to end."""
        low = [lane for lane in range(count) if lane % run < run // 2]
        high = [lane + run // 2 for lane in low]
        return builder.fadd(*(builder.shuffle_vector(first, second, _mask(half)) for half in (low, high)))

    count, run = len(vectors), LANES
    while len(vectors) > 1:
        vectors = [fold(vectors[at], vectors[at + 1], run, 2 * LANES) for at in range(0, len(vectors), 2)]
        run //= 2
    (sums,) = vectors
    while sums.type.count > count:
        sums = fold(sums, sums, sums.type.count // count, sums.type.count)
    return sums


@intrinsic
def keep_loops_rolled(typing: Any) -> Any:
    """Stop the compiler from unrolling and vectorising the calling function's loops, which takes it seconds."""
    return _operation(types.void, (), lambda builder: builder.function.attributes.add("optsize"))


@intrinsic
def keep_apart(typing: Any) -> Any:
    """Stop the compiler from inlining the calling function, so that its loops have the registers to themselves."""
    return _operation(types.void, (), lambda builder: builder.function.attributes.add("noinline"))


@intrinsic
def pointer_to(typing: Any, array: Any, dtype: Any) -> Any:
    """A pointer to an array's memory, read as ``dtype``. The caller keeps the array alive."""
    result = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(result))

    return result(array, dtype), emit


@intrinsic
def advance(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer ``count`` elements further on."""
    return _operation(pointer, (pointer, types.intp), lambda builder, start, step: builder.gep(start, [step]))


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """Load `LANES` values of any type, at any alignment, as float32."""
    return _operation(
        _lanes, (pointer, types.intp), lambda builder, start, at: emit_load(builder, start, at, pointer.dtype)
    )


@intrinsic
def load_row(typing: Any, rows: Any, index: Any, step: Any) -> Any:
    """Load one of the rows that lie ``step`` floats apart. With a step of 1, that is one value in every lane."""

    def emit(builder: Any, start: Any, row: Any, distance: Any) -> Any:
        at = builder.mul(row, distance)
        alone = emit_splat(builder, builder.load(builder.gep(start, [at])))
        is_alone = builder.icmp_signed("==", distance, distance.type(1))
        return builder.select(is_alone, alone, emit_load(builder, start, at, types.float32))

    return _operation(_lanes, (rows, types.intp, types.intp), emit)


@intrinsic
def load_one(typing: Any, pointer: Any, index: Any) -> Any:
    """Load ``pointer[index]``, at any alignment."""
    return _operation(
        pointer.dtype,
        (pointer, types.intp),
        lambda builder, start, offset: builder.load(builder.gep(start, [offset]), align=1),
    )


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Ask for the cache line of the byte ``pointer[index]``. It is only a hint, so any address will do."""
    return _operation(types.void, (pointer, types.intp), emit_prefetch)


@intrinsic
def store(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Store a vector at ``pointer[index]`` and on."""
    return _operation(types.void, (pointer, types.intp, _lanes), emit_store)


@intrinsic
def store_sums(typing: Any, pointer: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Store the sums of four vectors side by side. Each is added up in the same order."""

    def emit(builder: Any, start: Any, offset: Any, *vectors: Any) -> None:
        emit_store(builder, start, offset, emit_sums(builder, vectors))

    return _operation(types.void, (pointer, types.intp, *[_lanes] * 4), emit)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A vector with the same value in every lane."""
    return _operation(_lanes, (types.float32,), emit_splat)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Multiply and add: a·b + c."""
    return _operation(_lanes, (_lanes,) * 3, emit_fma)


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Select ``then`` in the lanes where a > b, and ``otherwise`` elsewhere, which includes NaN."""
    return _operation(
        _lanes, (_lanes,) * 4, lambda builder, x, y, yes, no: builder.select(builder.fcmp_ordered(">", x, y), yes, no)
    )


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """The exponential eˣ for x < 80, to a relative 1e-5.

    It stops falling at x = −60, so that no product with it is denormal (and slow).
    """

    def constant(number: float) -> Any:
        return ir.Constant(_VECTOR, [number] * LANES)

    def emit(builder: Any, x: Any) -> Any:
        x = builder.select(builder.fcmp_ordered(">", constant(-60), x), constant(-60), x)
        # Adding 1.5·2²³ rounds x/ln 2 to an integer n in the low bits. Then eˣ = 2ⁿ·eʳ, with |r| ≤ ½ ln 2.
        rounder = constant(12582912 + 127)
        biased = emit_fma(builder, x, constant(1.4426950408889634), rounder)
        rest = emit_fma(builder, builder.fsub(biased, rounder), constant(-0.6931471805599453), x)
        series = constant(1 / 120)
        for coefficient in (1 / 24, 1 / 6, 1 / 2, 1, 1):
            series = emit_fma(builder, series, rest, constant(coefficient))
        power = builder.shl(builder.bitcast(biased, _INTEGERS), _mask([23] * LANES))
        return builder.fmul(series, builder.bitcast(power, _VECTOR))

    return _operation(_lanes, (_lanes,), emit)


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _operation(_lanes, (_lanes, _lanes), lambda builder, x, y: getattr(builder, instruction)(x, y))

    @overload(python_operator)
    def choose(a: Any, b: Any) -> Any:
        def on_lanes(a: Any, b: Any) -> Any:
            return apply(a, b)

        return on_lanes if a == b == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
