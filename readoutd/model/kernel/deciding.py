"""The kernel's second half: from the filters' rows to labels and probabilities."""

from typing import Any

from readoutd.labels import DECAYED
from readoutd.model.kernel.lanes import (
    LANES,
    advance,
    exp,
    fma,
    if_greater,
    load,
    splat,
    store,
)
from readoutd.model.kernel.parts import LINE, TILE, Pointer, inlined, round_up


@inlined
def _dense(layer: Pointer, rows: Pointer, inputs: int, target: Pointer, outputs: int, step: int) -> Pointer:
    """Apply a packed layer to rows. Returns where the next layer begins."""
    for output in range(0, outputs, LANES if step == 1 else TILE):
        group, place = output // LINE, output % LINE
        weights = advance(layer, group * (1 + inputs) * LINE + place)
        if step == 1:
            a = load(weights, 0)
            for row in range(inputs):
                a = fma(load(weights, (1 + row) * LINE), splat(rows[row]), a)
            store(target, output, a)
            continue
        a, b, c, d = splat(weights[0]), splat(weights[1]), splat(weights[2]), splat(weights[3])
        for row in range(inputs):
            weights = advance(weights, LINE)
            x = load(rows, row * LANES)
            a, b = fma(splat(weights[0]), x, a), fma(splat(weights[1]), x, b)
            c, d = fma(splat(weights[2]), x, c), fma(splat(weights[3]), x, d)
        store(target, output * LANES, a)
        store(target, (output + 1) * LANES, b)
        store(target, (output + 2) * LANES, c)
        store(target, (output + 3) * LANES, d)
    return advance(layer, round_up(outputs, LINE) * (1 + inputs))


@inlined
def _row(rows: Pointer, index: int, step: int) -> Any:
    return splat(rows[index]) if step == 1 else load(rows, index * LANES)


@inlined
def _rbf(
    layer: Pointer, rows: Pointer, features: int, hidden: Pointer, centres: int, decisions: int, step: int
) -> Pointer:
    """Replace the features by an `Rbf`'s decision values."""
    norm = splat(0)
    for row in range(features):
        norm = fma(_row(rows, row, step), _row(rows, row, step), norm)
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
    for i in range(squares):
        for j in range(squares):
            store(rows, (features + i * squares + j) * step, _row(rows, i, step) * _row(rows, j, step))
    layer = _dense(layer, rows, features + squares * squares, hidden, histories, step)
    top = _row(hidden, 0, step)
    for row in range(1, histories):
        top = if_greater(_row(hidden, row, step), top, _row(hidden, row, step), top)
    for at in range(0, histories * step, LANES):
        store(hidden, at, exp(load(hidden, at) - top))
    layer = _dense(layer, hidden, histories, sums, 2 * TILE, step)  # three evidences, the total, three decay margins
    _dense(layer, rows, features, advance(sums, 2 * TILE * step), states, step)

    best, label = splat(-1), splat(0)
    for state in range(states):
        evidence = _row(sums, state, step)
        margin = _row(sums, TILE + state, step) / _row(sums, 3, step) + _row(sums, 2 * TILE + state, step)
        label = if_greater(evidence, best, if_greater(margin, splat(0), splat(state | DECAYED), splat(state)), label)
        best = if_greater(evidence, best, evidence, best)
    total = _row(sums, 0, step) + _row(sums, 1, step) + _row(sums, 2, step)
    return label, _row(sums, 1, step) / total, _row(sums, 2, step) / total


@inlined
def decide(header: Pointer, bias: Pointer, rows: Pointer, hidden: Pointer, sums: Pointer, step: int) -> None:
    """Turn projected rows into the label, p1 and p2, which go into the first three rows of ``sums``.

    The rows of intermediate values lie ``step`` floats apart. With a step of 1, for a lone shot, a vector holds several
    values of that shot instead of one value of several shots.
    """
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
