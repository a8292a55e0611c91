"""Statistical tests on a file's values. They rank suggested readings and raise warnings, but never decide."""

import numpy as np

SIGNIFICANT = 6.0
"""The number of standard errors from which a result is taken to be significant."""
_MAX_VALUES = 20_000
_RUNS = 12


def real_if_possible(values: np.ndarray) -> np.ndarray:
    """The real part, if every imaginary part is zero; else the values unchanged.

    States and row numbers become complex when they share a matrix with complex shots.
    """
    return values.real if values.dtype.kind == "c" and not values.imag.any() else values


def is_counter(values: np.ndarray) -> bool:
    """Whether a column numbers its rows: it begins at 0 or 1, and nearly always rises by 1."""
    head = real_if_possible(values[:2000])
    if head.dtype.kind not in "fiu" or head.ndim != 1 or len(head) < 4 or head[0] not in (0, 1):
        return False
    return bool(np.mean(np.diff(head.astype(float)) == 1) > 0.7 and (head[np.isfinite(head)] % 1 == 0).all())


def is_sweep(values: np.ndarray) -> bool:
    """Whether values only rise or only fall, as a time or a swept amplitude does."""
    steps = np.diff(values.ravel()[:_MAX_VALUES].real.astype(float))
    return bool((steps >= 0).all() or (steps <= 0).all())


def looks_like_states(values: np.ndarray) -> bool:
    """Whether a column holds two or three small whole numbers and nothing else."""
    some = real_if_possible(values[:: len(values) // _MAX_VALUES | 1])
    if some.dtype.kind not in "fiub":
        return some.dtype.kind in "SU" and len(np.unique(some)) <= 4
    distinct = np.unique(some[np.isfinite(some)])
    return len(some) >= 8 and 2 <= len(distinct) <= 3 and bool(np.isin(distinct, (-1, 0, 1, 2, 3)).all())


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two vectors, in standard errors from zero.

    It is Pearson's coefficient of their differences, which slow drift does not affect.
    """
    count = min(len(first), len(second), _MAX_VALUES)
    pair = np.diff(np.array([first[:count], second[:count]], float))
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < 16 or not pair.std(axis=1).all():
        return 0.0
    return float(np.nan_to_num(abs(np.corrcoef(pair)[0, 1])) * np.sqrt(pair.shape[1] / 1.5))  # steps overlap


def pairing(i0: np.ndarray, q0: np.ndarray, i1: np.ndarray, q1: np.ndarray) -> float:
    """How strongly each state's I correlates with its Q, shot by shot, in standard errors.

    Shots that changed state, or a squeezed blob, correlate the two.
    """
    return float(np.hypot(correlation(i0, q0), correlation(i1, q1)))


def rules_out(stronger: float, weaker: float) -> bool:
    """Whether one `pairing` is significant, and far above another."""
    return stronger > max(SIGNIFICANT, 3 * weaker)


def roughness(rows: np.ndarray, packing: str) -> float:
    """The mean step between neighbouring samples of the mean trace, if ``[shots, values]`` is packed that way."""
    mean = np.nan_to_num(rows[:256].astype(float)).mean(axis=0)
    trace = mean.reshape(-1, 2).T if packing == "sample.iq" else mean.reshape(2, -1)
    return float(np.abs(np.diff(trace)).mean())


def contrast(traces: np.ndarray, states: np.ndarray) -> float:
    """The F statistic of the traces grouped by ``states``: about 1 by chance.

    It is the variance between the states' mean traces over that within them, per degree of freedom.
    """
    # A few runs of neighbours, because scattered shots would page in the whole of a mapped file.
    run = min(2**20 // traces[0].size, _MAX_VALUES, len(traces)) // _RUNS + 6
    which = np.unique(np.linspace(0, len(traces) - run, _RUNS).astype(int)[:, None] + np.arange(run))
    which = which[which >= 0]
    rows, states = np.nan_to_num(traces[which].reshape(len(which), -1).astype(float)), states[which]
    groups = [rows[states == state] for state in np.unique(states)]
    if len(groups) < 2 or min(map(len, groups)) < 2:
        return 0.0
    between = sum(len(group) * np.square(group.mean(axis=0) - rows.mean(axis=0)).sum() for group in groups)
    within = sum(len(group) * group.var(axis=0).sum() for group in groups) / len(rows)
    return float(np.nan_to_num(between / (len(groups) - 1) / within)) if within else 0.0
