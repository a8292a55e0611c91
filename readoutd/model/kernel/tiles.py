"""Operations on tuples of vectors, so that one loop serves a tile of any number of shots and filters.

A tuple's length is part of its type: each shape is compiled apart, with all its vectors in registers.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils

from readoutd.model.kernel.lanes import (
    LANES,
    LanesType,
    emit_fma,
    emit_load,
    emit_pick,
    emit_prefetch,
    emit_splat,
    emit_store,
    emit_sums,
    intrinsic,
)
from readoutd.shots.shots import DTYPES

_SAMPLE_TYPES = [from_dtype(np.dtype(name)) for name in DTYPES]
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _on_tuples(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns, for an ``emit(builder, *values)`` that takes and gives tuples as lists."""

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        pairs = zip(arguments, values, strict=True)
        found = emit(
            builder, *(cgutils.unpack_tuple(builder, v) if isinstance(t, types.UniTuple) else v for t, v in pairs)
        )
        return context.make_tuple(builder, result, found) if isinstance(found, list) else found

    return result(*arguments), generate


def _vectors(count: int) -> Any:
    return types.UniTuple(LanesType(), count)


def _by_sample_type(builder: Any, code: Any, emit: Callable[[Any], list[Any]]) -> list[Any]:
    """Branch on ``code`` to ``emit(sample type)``, and join what the branches give."""
    join, branches = builder.append_basic_block(), [builder.append_basic_block() for _ in _SAMPLE_TYPES]
    switch, found = builder.switch(code, branches[0]), []
    for index, (branch, dtype) in enumerate(zip(branches, _SAMPLE_TYPES, strict=True)):
        switch.add_case(code.type(index), branch)
        builder.position_at_end(branch)
        found.append(emit(dtype))
        builder.branch(join)
    builder.position_at_end(join)
    joined = [builder.phi(value.type) for value in found[0]]
    for branch, values in zip(branches, found, strict=True):
        for phi, value in zip(joined, values, strict=True):
            phi.add_incoming(value, branch)
    return joined


def _as_samples(builder: Any, pointer: Any, dtype: Any) -> Any:
    floats = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
    return builder.bitcast(pointer, (floats.get(dtype) or ir.IntType(dtype.bitwidth)).as_pointer())


@intrinsic(prefer_literal=True)  # type: ignore[call-arg]
def spaced(typing: Any, start: Any, step: Any, present: Any, count: Any) -> Any:
    """A tuple of ``count`` pointers ``step`` apart, for a constant ``count``. Past ``present`` the last one repeats."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(builder: Any, pointer: Any, distance: Any, number: Any, _: Any) -> list[Any]:
        pointers = [pointer]
        for index in range(1, count.literal_value):
            is_present = builder.icmp_signed("<", number.type(index), number)
            pointers.append(builder.select(is_present, builder.gep(pointers[-1], [distance]), pointers[-1]))
        return pointers

    return _on_tuples(types.UniTuple(start, count.literal_value), (start, types.intp, types.intp, count), emit)


@intrinsic
def load_centred(typing: Any, traces: Any, code: Any, index: Any, centre: Any, count: Any) -> Any:
    """Load a vector of the type ``DTYPES[code]`` from each pointer to bytes, as float32 less the vector ``centre``.

    Unless ``count`` is None, only so many values are read, and the rest are taken as 0.
    """
    is_whole = count == types.none

    def emit(builder: Any, starts: list[Any], kind: Any, at: Any, middle: Any, number: Any) -> list[Any]:
        def load(dtype: Any) -> list[Any]:
            pointers = [_as_samples(builder, start, dtype) for start in starts]
            return [emit_load(builder, each, at, dtype, None if is_whole else number) for each in pointers]

        return [builder.fsub(vector, middle) for vector in _by_sample_type(builder, kind, load)]

    arguments = (traces, types.intp, types.intp, centre, count if is_whole else types.intp)
    return _on_tuples(_vectors(len(traces)), arguments, emit)


@intrinsic
def load_each(typing: Any, pointers: Any, index: Any) -> Any:
    """Load the vector at ``index`` from each pointer to float32."""

    def emit(builder: Any, starts: list[Any], at: Any) -> list[Any]:
        return [emit_load(builder, start, at, types.float32) for start in starts]

    return _on_tuples(_vectors(len(pointers)), (pointers, types.intp), emit)


@intrinsic
def prefetch_each(typing: Any, pointers: Any, index: Any) -> Any:
    """Ask for the cache line of the byte at ``index`` from each pointer."""

    def emit(builder: Any, starts: list[Any], at: Any) -> None:
        for start in starts:
            emit_prefetch(builder, start, at)

    return _on_tuples(types.void, (pointers, types.intp), emit)


@intrinsic
def load_run(typing: Any, pointer: Any, step: Any, like: Any) -> Any:
    """Load as many vectors as ``like`` has, ``step`` floats apart."""

    def emit(builder: Any, start: Any, distance: Any, old: list[Any]) -> list[Any]:
        places = [builder.mul(distance, distance.type(index)) for index in range(len(old))]
        return [emit_load(builder, start, at, types.float32) for at in places]

    return _on_tuples(_vectors(len(like)), (pointer, types.intp, like), emit)


@intrinsic
def splat_run(typing: Any, pointer: Any, like: Any) -> Any:
    """For each of as many floats from ``pointer`` on as ``like`` has elements, a vector with it in every lane."""

    def emit(builder: Any, start: Any, old: list[Any]) -> list[Any]:
        return [emit_splat(builder, builder.load(cgutils.gep_inbounds(builder, start, at))) for at in range(len(old))]

    return _on_tuples(_vectors(len(like)), (pointer, like), emit)


@intrinsic
def store_run(typing: Any, pointer: Any, step: Any, vectors: Any) -> Any:
    """Store vectors ``step`` floats apart."""

    def emit(builder: Any, start: Any, distance: Any, values: list[Any]) -> None:
        for index, value in enumerate(values):
            emit_store(builder, start, builder.mul(distance, distance.type(index)), value)

    return _on_tuples(types.void, (pointer, types.intp, vectors), emit)


@intrinsic
def no_products(typing: Any, first: Any, second: Any) -> Any:
    """A vector of zeros for each pair of an element of ``first`` and one of ``second``."""
    count = len(first) * len(second)
    return _on_tuples(_vectors(count), (first, second), lambda *_: [ir.Constant(_VECTOR, None)] * count)


@intrinsic
def add_products(typing: Any, sums: Any, first: Any, second: Any) -> Any:
    """Add to ``sums`` the product of each pair of vectors. ``second``'s index is the one that runs faster."""

    def emit(builder: Any, old: list[Any], left: list[Any], right: list[Any]) -> list[Any]:
        pairs = [(a, b) for a in left for b in right]
        return [emit_fma(builder, a, b, total) for (a, b), total in zip(pairs, old, strict=True)]

    return _on_tuples(sums, (sums, first, second), emit)


@intrinsic
def store_totals(typing: Any, pointer: Any, step: Any, vectors: Any) -> Any:
    """Add up each vector, as `store_sums` does, and store the totals in fours that lie ``step`` floats apart."""

    def emit(builder: Any, start: Any, distance: Any, values: list[Any]) -> None:
        totals = emit_sums(builder, values)
        for index in range(len(values) // 4):
            four = emit_pick(builder, totals, list(range(4 * index, 4 * index + 4)))
            emit_store(builder, start, builder.mul(distance, distance.type(index)), four)

    return _on_tuples(types.void, (pointer, types.intp, vectors), emit)
