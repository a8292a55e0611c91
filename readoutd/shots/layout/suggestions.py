"""Suggest ``--axes`` or ``--columns`` for an ambiguous array or table, the likeliest first."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from readoutd.shots.layout.evidence import is_counter, looks_like_states, pairing, roughness, rules_out
from readoutd.shots.layout.plan import SampleArray
from readoutd.shots.options import Choice

NARROW = 12
"""A table with more columns than this is taken to hold traces."""


def choices_for_array(part: SampleArray, *, states_known: bool) -> list[Choice]:
    """The options to suggest for an array whose axes are unknown."""
    shape = part.variable.extent
    if len(shape) != 2 or part.quadrature is not None:
        return _axes(shape, part.paired, states_known)
    matrix = part.variable.load().reshape(shape)
    if part.paired and not (shape[1] <= NARROW and any(map(looks_like_states, matrix.T))):
        return _axes(shape, True, states_known)
    if min(shape) <= NARROW < max(shape):
        columns = list(matrix if shape[0] < shape[1] else matrix.T)
        return choices_for_columns(columns, states_known=states_known) or _axes(shape, False, states_known)
    for position, name in ((-1, "last"), (0, "first")):
        if looks_like_states(matrix[:, position]):
            samples = matrix[:, :-1] if position else matrix[:, 1:]
            return [choice | {"prepared": name} for choice in choices_for_rows(samples)]
    across = [{"axes": ",".join(choice["axes"].split(",")[::-1])} for choice in choices_for_rows(matrix.T)]
    return choices_for_rows(matrix) + across if shape[0] >= shape[1] else choices_for_rows(matrix) + across[:1]


def choices_for_rows(matrix: np.ndarray) -> list[Choice]:
    """The values of ``--axes`` to suggest for a matrix with a trace in each row."""
    packings = ["sample.iq", "iq.sample"] if matrix.shape[1] % 2 == 0 and matrix.shape[1] > 2 else []
    packings.sort(key=lambda packing: roughness(matrix, packing))
    return [{"axes": f"shot,{packing}"} for packing in (*packings, "sample")]


def choices_for_columns(columns: Sequence[np.ndarray], *, states_known: bool) -> list[Choice]:
    """The values of ``--columns`` to suggest, by which columns look like counters, states and samples."""
    roles = ["-" if is_counter(each) else "state" if looks_like_states(each) else _sample(each) for each in columns]
    if roles.count("state") > 1:
        return []
    samples = [column for column, role in zip(columns, roles, strict=True) if role in ("real", "complex")]
    states_known |= "state" in roles
    if "complex" in roles:
        readings = {1: ["iq"], 2: ["iq0 iq1"], 3: ["iq0 iq1 iq2"]}.get(len(samples), [])
    elif states_known:
        readings = {1: ["i"], 2: ["i q"]}.get(len(samples), [])
    else:
        readings = {1: ["i"], 2: ["i q", "i0 i1"], 3: ["i0 i1 i2"]}.get(len(samples), [])
        if len(samples) in (4, 6):
            readings = _by_pairing(samples)

    def spelled(reading: str) -> Choice:
        words = iter(reading.split())
        return {"columns": ",".join(next(words) if role in ("real", "complex") else role for role in roles)}

    return [spelled(reading) for reading in readings]


def _sample(column: np.ndarray) -> str:
    return {"c": "complex", "f": "real", "i": "real", "u": "real"}.get(column.dtype.kind, "-")


def _by_pairing(samples: list[np.ndarray]) -> list[str]:
    states = range(len(samples) // 2)
    paired = " ".join(f"i{state} q{state}" for state in states)
    apart = " ".join(f"{quadrature}{state}" for quadrature in "iq" for state in states)

    def strength(reading: str) -> float:
        named = dict(zip(reading.split(), samples, strict=True))
        return pairing(named["i0"], named["q0"], named["i1"], named["q1"])

    likelier, other = sorted((paired, apart), key=strength, reverse=True)
    return [likelier] if rules_out(strength(likelier), strength(other)) else [likelier, other]


def _axes(shape: tuple[int, ...], paired: bool, states_known: bool) -> list[Choice]:
    """Up to three values of ``--axes``, by how well the lengths fit their words and how usual the order is."""
    usual = ("channel", "state", "shot", "sample", "iq")
    words = [word for word in usual if not (word == "iq" and paired) and not (word == "state" and states_known)]

    def oddness(order: tuple[str, ...]) -> float:
        length = dict(zip(order, shape, strict=True))
        if "shot" not in length or length.get("iq", 2) != 2 or length.get("state", 2) > 3:
            return np.inf
        swaps = sum(usual.index(one) > usual.index(other) for at, one in enumerate(order) for other in order[at:])
        few = 8 * (length["shot"] < NARROW) + 4 * (length.get("sample", NARROW) < 8)
        many = 2 * (length["shot"] < max(shape)) + 6 * (length.get("channel", 0) > NARROW)
        return swaps / 2 + few + many + 2 * ("channel" in length) + (not paired and "iq" not in length)

    ranked = sorted(permutations(words, len(shape)), key=oddness) if len(shape) <= len(words) else []
    return [{"axes": ",".join(order)} for order in ranked[:3] if oddness(order) <= min(oddness(ranked[0]) + 2, 99)]
