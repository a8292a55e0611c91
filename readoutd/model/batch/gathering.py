"""Copy traces whose values lie apart in memory into a block in which they lie in order. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from readoutd.model.kernel.lanes import emit_pick, intrinsic, keep_loops_rolled
from readoutd.model.kernel.parts import inlined
from readoutd.model.native import Address

_UNITS = (1, 2, 4, 8, 16)  # bytes: from an int8 to a complex128
_RUN = 16  # samples that are taken at once from separate I and Q


@intrinsic(prefer_literal=True)  # type: ignore[call-arg]
def _transpose(typing: Any, unit: Any, sources: Any, columns: Any, targets: Any) -> Any:
    """Read ``columns`` units at each source, and write them column by column, an equal share at each target."""
    if not isinstance(columns, types.IntegerLiteral):
        return None
    rows, length = len(sources), columns.literal_value

    def move(builder: Any, size: int, starts: list[Any], ends: list[Any]) -> None:
        words = max(1, size // 8)
        word = ir.IntType(8 * size // words)
        row = ir.VectorType(word, length * words)
        vectors = [builder.load(builder.inttoptr(start, row.as_pointer()), align=1) for start in starts]
        while len(vectors) > 1:
            count = 2 * vectors[0].type.count
            both = ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(count)))
            vectors = [builder.shuffle_vector(*vectors[at : at + 2], both) for at in range(0, len(vectors), 2)]
        order = [(r * length + c) * words + w for c in range(length) for r in range(rows) for w in range(words)]
        share = len(order) // len(ends)
        for index, end in enumerate(ends):
            part = emit_pick(builder, vectors[0], order[index * share : (index + 1) * share])
            builder.store(part, builder.inttoptr(end, part.type.as_pointer()), align=1)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        done = builder.append_basic_block()
        switch = builder.switch(values[0], done)
        for size in _UNITS:
            switch.add_case(values[0].type(size), case := builder.append_basic_block())
            builder.position_at_end(case)
            move(builder, size, cgutils.unpack_tuple(builder, values[1]), cgutils.unpack_tuple(builder, values[3]))
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(types.intp, sources, columns, targets), emit


@inlined
def _four(start: Address, step: int) -> tuple[Address, Address, Address, Address]:
    return start, start + step, start + 2 * step, start + 3 * step


@inlined
def gather(
    source: Address, steps: tuple[int, int, int], shots: int, samples: int, quadratures: int, size: int, target: Address
) -> None:
    """Copy ``[shots, samples, quadratures]`` values of ``size`` bytes, which lie ``steps`` bytes apart, in C order."""
    keep_loops_rolled()
    shot_step, sample_step, quadrature_step = steps
    trace = samples * quadratures * size
    if quadratures == 1 or quadrature_step == size:  # a sample moves as one unit
        unit, units, second, third = quadratures * size, samples, sample_step, 2 * sample_step
    else:
        unit, units, second, third = size, 2 * samples, quadrature_step, sample_step
    # Unit 2k of a trace is at k·third, and unit 2k + 1 is ``second`` further. A last run overlaps the one before it.
    whole = units // 4 * 4
    if shot_step == unit and shots >= 4:  # Fortran order
        for at in range(0, whole, 4):
            for start in range(0, shots, 4):
                shot = min(start, shots - 4)
                a = source + shot * unit + at // 2 * third
                ends = _four(target + shot * trace + at * unit, trace)
                _transpose(unit, (a, a + second, a + third, a + third + second), 4, ends)
    elif units > samples >= _RUN and sample_step == size:  # all of I, then all of Q
        whole = units
        for shot in range(shots):
            for start in range(0, samples, _RUN):
                at = min(start, samples - _RUN)
                a = source + shot * shot_step + at * size
                _transpose(unit, (a, a + second), _RUN, (target + shot * trace + 2 * at * size,))
    else:
        for shot in range(shots):
            for at in range(0, whole, 4):
                a = source + shot * shot_step + at // 2 * third
                _transpose(
                    unit, (a, a + second, a + third, a + third + second), 1, (target + shot * trace + at * unit,)
                )
    for at in range(whole, units):
        for shot in range(shots):
            a = source + shot * shot_step + at // 2 * third + at % 2 * second
            _transpose(unit, (a,), 1, (target + shot * trace + at * unit,))
