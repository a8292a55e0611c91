"""The kernel's second half: from the filters' rows to labels and probabilities."""

from typing import Any

from readoutd.labels import DECAYED
from readoutd.model.kernel.lanes import (
    LANES,
    advance,
    exp,
    fma,
    if_greater,
    keep_loops_rolled,
    load,
    load_row,
    splat,
    store,
)
from readoutd.model.kernel.parts import LINE, TILE, Pointer, inlined, round_up
from readoutd.model.kernel.tiles import add_products, splat_run, store_run

_FOUR, _EIGHT = (0,) * TILE, (0,) * 2 * TILE


@inlined
def _outputs(weights: Pointer, rows: Pointer, inputs: int, target: Pointer, like: Any) -> None:
    """Compute the rows of as many of a layer's outputs as ``like`` has elements."""
    keep_loops_rolled()
    sums = splat_run(weights, like)
    for row in range(inputs):
        sums = add_products(sums, splat_run(advance(weights, (1 + row) * LINE), like), (load(rows, row * LANES),))
    store_run(target, LANES, sums)


@inlined
def _dense(layer: Pointer, rows: Pointer, inputs: int, target: Pointer, outputs: int, step: int) -> Pointer:
    """Apply a packed layer to rows. Returns where the next layer begins."""
    keep_loops_rolled()
    for output in range(0, outputs, LANES if step == 1 else 2 * TILE):
        group, place = output // LINE, output % LINE
        weights = advance(layer, group * (1 + inputs) * LINE + place)
        if step == 1:
            a = load(weights, 0)
            for row in range(inputs):
                a = fma(load(weights, (1 + row) * LINE), splat(rows[row]), a)
            store(target, output, a)
        elif outputs - output > TILE:
            _outputs(weights, rows, inputs, advance(target, output * LANES), _EIGHT)
        else:
            _outputs(weights, rows, inputs, advance(target, output * LANES), _FOUR)
    return advance(layer, round_up(outputs, LINE) * (1 + inputs))


@inlined
def _rbf(
    layer: Pointer, rows: Pointer, features: int, hidden: Pointer, centres: int, decisions: int, step: int
) -> Pointer:
    """Replace the features by an `Rbf`'s decision values."""
    keep_loops_rolled()
    norm = splat(0)
    for row in range(features):
        norm = fma(load_row(rows, row, step), load_row(rows, row, step), norm)
    store(rows, features * step, norm)
    layer = _dense(layer, rows, features + 1, hidden, centres, step)
    for at in range(0, centres * step, LANES):
        store(hidden, at, exp(load(hidden, at)))
    return _dense(layer, hidden, centres, rows, decisions, step)


@inlined
def _head(
    layer: Pointer,
    rows: Pointer,
    features: int,
    squares: int,
    hidden: Pointer,
    histories: int,
    states: int,
    sums: Pointer,
    step: int,
) -> tuple[Any, Any, Any]:
    """A `Head`'s label, p1 and p2."""
    keep_loops_rolled()
    for i in range(squares):
        for j in range(squares):
            store(rows, (features + i * squares + j) * step, load_row(rows, i, step) * load_row(rows, j, step))
    layer = _dense(layer, rows, features + squares * squares, hidden, histories, step)
    top = load_row(hidden, 0, step)
    for row in range(1, histories):
        top = if_greater(load_row(hidden, row, step), top, load_row(hidden, row, step), top)
    for at in range(0, histories * step, LANES):
        store(hidden, at, exp(load(hidden, at) - top))
    layer = _dense(layer, hidden, histories, sums, 2 * TILE, step)  # three evidences, the total, three decay margins
    _dense(layer, rows, features, advance(sums, 2 * TILE * step), states, step)

    best, label = splat(-1), splat(0)
    for state in range(states):
        evidence = load_row(sums, state, step)
        margin = load_row(sums, TILE + state, step) / load_row(sums, 3, step) + load_row(sums, 2 * TILE + state, step)
        label = if_greater(evidence, best, if_greater(margin, splat(0), splat(state | DECAYED), splat(state)), label)
        best = if_greater(evidence, best, evidence, best)
    total = load_row(sums, 0, step) + load_row(sums, 1, step) + load_row(sums, 2, step)
    return label, load_row(sums, 1, step) / total, load_row(sums, 2, step) / total


@inlined
def decide(header: Pointer, bias: Pointer, rows: Pointer, hidden: Pointer, sums: Pointer, step: int) -> None:
    """Turn projected rows into the label, p1 and p2, which go into the first three rows of ``sums``.

    The rows of intermediate values lie ``step`` floats apart. With a step of 1, for a lone shot, a vector holds several
    values of that shot instead of one value of several shots.
    """
    keep_loops_rolled()
    states, features, centres = int(header[2]), int(header[4]), int(header[5])
    decisions, squares, histories = int(header[6]), int(header[7]), int(header[8])
    nan_guard = splat(0)  # becomes NaN for a shot with NaN or infinity, which reach every feature
    for row in range(features):
        feature = load(rows, row * LANES) + splat(bias[row])
        store(rows, row * step, feature)
        nan_guard = nan_guard + (feature - feature)
    layer = advance(bias, round_up(features, LINE))
    if centres:
        layer, features = _rbf(layer, rows, features, hidden, centres, decisions, step), decisions
    label, p1, p2 = _head(layer, rows, features, squares, hidden, histories, states, sums, step)
    store(sums, 0, label)
    store(sums, LANES, p1 + nan_guard)
    store(sums, 2 * LANES, p2 + nan_guard)
