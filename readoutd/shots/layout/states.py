"""Parse prepared states, however they are written, and the ``--prepared`` option."""

import math
import re
from dataclasses import dataclass

import numpy as np

from readoutd.errors import DataError
from readoutd.files import OR_CP1252
from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.shots.formats.cells import parse_number, tidy
from readoutd.shots.layout.evidence import real_if_possible
from readoutd.shots.names import STATES, parse_name
from readoutd.shots.options import AmbiguousFile, listing

MISSING = 254
"""The state of a row whose cell is empty. It never leaves this package: such rows are dropped."""

_WORDS = STATES | {"false": 0, "true": 1, "falsch": 0, "wahr": 1, "zero": 0, "one": 1, "two": 2, "unknown": UNKNOWN}
_PATTERN = re.compile(r"(alternate|blocks)(?::([23]))?|files")
_MOST_VALUES = 64


@dataclass(frozen=True)
class Prepared:
    """The parsed ``--prepared`` option.

    It is a ``pattern`` (alternate, blocks or files) of so many ``states``, or an array's ``name`` and the ``values`` in
    it that stand for the states.
    """

    pattern: str = ""
    states: int = 2
    name: str = ""
    values: tuple[str, ...] = ()

    @classmethod
    def of(cls, option: str | None) -> "Prepared":
        text = (option or "").strip()
        if match := _PATTERN.fullmatch(text.lower()):
            return cls(match[1] or "files", int(match[2] or 2))
        name, _, listed = text.rpartition("=")
        values = tuple(value.strip() for value in listed.split(","))
        return cls(name=name, values=values) if name and 2 <= len(values) <= MAX_STATES else cls(name=text)

    def __bool__(self) -> bool:
        return bool(self.pattern or self.name)

    def in_order(self, count: int, restart: int | None = None) -> np.ndarray:
        """The states of ``count`` shots that alternate or come in blocks, anew every ``restart`` shots."""
        if restart is not None and restart < count:
            return np.resize(self.in_order(restart), count)
        if self.pattern == "alternate":
            return np.resize(np.arange(self.states, dtype=np.uint8), count)
        if count % self.states:
            raise DataError(
                f"its {count:,} shots do not make {self.states} equal blocks; give each block as a slice, "
                "as in 'FILE[:1000]' 'FILE[1000:]' --prepared files"
            )
        return np.repeat(np.arange(self.states, dtype=np.uint8), count // self.states)


def from_one_hot(values: np.ndarray) -> np.ndarray | None:
    """The position of the 1 in each row of ``[shots, 2 or 3]``, NaN in a row with a gap; None if it is not one-hot."""
    if values.ndim != 2 or values.shape[1] not in (2, 3) or values.dtype.kind not in "fiub":
        return None
    gaps = np.isnan(values).any(axis=1)
    if not np.isin(values[~gaps], (0, 1)).all() or (values[~gaps].sum(axis=1) != 1).any():
        return None
    return np.where(gaps, np.nan, values.argmax(axis=1))


def as_states(values: np.ndarray, name: str, state_values: tuple[str, ...] = ()) -> np.ndarray:
    """Convert values to uint8 states of the same shape, with `UNKNOWN` and `MISSING`.

    ``state_values`` lists the values that stand for |0⟩, |1⟩ and |2⟩, several for one state separated by ``/``. Any
    other is then unknown.
    """
    if (
        not state_values
        and values.dtype.kind in "fiub"
        and values.size
        and values.min() == 0
        and values.max() < MAX_STATES
    ):
        codes = values.astype(np.uint8)
        if np.array_equal(codes, values):  # the usual case, without sorting millions of rows
            return codes
    return _by_spelling(values, name, state_values)


def _by_spelling(values: np.ndarray, name: str, state_values: tuple[str, ...]) -> np.ndarray:
    distinct, positions = distinct_values(values)
    if len(distinct) > _MOST_VALUES:
        raise DataError(
            f"{name} has {len(distinct):,} different values, so it holds no prepared states; "
            "say where they are with --prepared"
        )
    given = [value for value in distinct if value]
    table = {
        canonical_text(value).lower(): state for state, values in enumerate(state_values) for value in values.split("/")
    }
    if len(set(table.values())) < len(state_values) or not set(table) <= {value.lower() for value in given}:
        raise DataError(
            f"{name} holds {listing(given)}, but --prepared lists {listing(state_values)}; list some of those"
        )
    codes = [
        (table.get(value.lower(), UNKNOWN) if state_values else _state(value)) if value else MISSING
        for value in distinct
    ]
    if None in codes or (given == ["1", "2"] and not state_values and name != "prepared"):  # MATLAB counts from 1
        raise _unknown_values(name, given)
    return np.array(codes, np.uint8)[positions]


def distinct_values(values: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct values as `canonical_text`, in order, and each entry's position among them."""
    values = real_if_possible(values)
    if values.dtype.kind not in "fiubSU":
        raise DataError(
            f"{values.dtype.name} values name neither states nor qubits; say where those are with --columns"
        )
    distinct = np.unique(values)
    if len(distinct) > 100_000:
        return [""] * len(distinct), np.zeros(values.shape, np.intp)
    names = [canonical_text(value) for value in distinct.tolist()]
    merged = {name: position for position, name in enumerate(dict.fromkeys(names))}
    return list(merged), np.array([merged[name] for name in names], np.intp)[np.searchsorted(distinct, values)]


def canonical_text(value: object) -> str:
    """A value as text that is the same for 1, 1.0 and "1"; empty for a missing value."""
    text = value.decode("utf-8", OR_CP1252) if isinstance(value, bytes) else str(value)
    text = tidy(re.sub(r"^\s*b(?=')", "", text))
    number = parse_number(text)
    if isinstance(number, float):
        return f"{number + 0:.7g}" if math.isfinite(number) else ""
    return text


def _state(value: str) -> int | None:
    if value in ("0", "1", "2", str(UNKNOWN)):
        return int(value)
    parsed = parse_name(value)
    plain = parsed.quadrature is None and not parsed.rest
    return _WORDS.get(value.lower(), parsed.state if plain else None)


def _unknown_values(name: str, given: list[str]) -> AmbiguousFile:
    cause = f"{name} holds {listing(given)}, but a state is 0, 1 or 2 (or g, e, f), or {UNKNOWN} where unknown"
    if {"10", "11"} & set(given) and all(re.fullmatch("[012]+", value) for value in given):
        fix = f"if each digit is a qubit's, list this one's values for |0⟩ and |1⟩, as in --prepared {name}=00/01,10/11"
        return AmbiguousFile(cause, fix=fix)
    valid = [value for value in given if _state(value) in range(MAX_STATES)]
    example = sorted(valid, key=lambda value: _state(value) or 0) if {0, 1} <= set(map(_state, valid)) else given
    if not 2 <= len(example) <= MAX_STATES:
        return AmbiguousFile(cause, fix="mend it, or say where the states are with --prepared")
    fix = "list the values that stand for |0⟩, |1⟩ (and |2⟩) in that order, as in CHOICES"
    orders = [example]
    if len(example) == 2 and not _in_natural_order(example):
        orders = [example[::-1]] if _in_natural_order(example[::-1]) else [example, example[::-1]]
    if len(orders) > 1:
        fix = "labs differ in which is |0⟩, so look in the script that saved it, and list that one first: CHOICES"
    caveat = "the first value is taken for |0⟩, which is the one without a pi pulse"
    return AmbiguousFile(cause, [{"prepared": f"{name}={','.join(order)}"} for order in orders], fix, caveat=caveat)


def _in_natural_order(pair: list[str]) -> bool:
    """Whether the first of two values is |0⟩ by any lab's habit. Of −1 and +1, either may be."""
    first, second = (value.lower() for value in pair)
    counted = (first, second) == ("1", "2") or (_state(first), _state(second)) == (0, 1)
    return counted or first in ("0", "off", "no", "none", "i", "id", "idle", "identity", "nopi", "no_pi")
