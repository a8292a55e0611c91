"""The checks and reshaping that several adapters share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from readoutd.display.text import one_line
from readoutd.errors import ConfigError, DataError
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.stack_shots import StackShots


def read_each(qubits: Mapping[str, Any], example: str, read_one: Callable[[Any], QubitShots]) -> StackShots:
    """Read every qubit from its place in a result, and name the qubit in any error."""
    require_qubits(qubits, example)
    found = {}
    for qubit, place in qubits.items():
        try:
            found[qubit] = read_one(place)
        except DataError as error:
            raise DataError(f"{qubit}: {error}") from None
    return StackShots(found)


def require_qubits(qubits: Any, example: str) -> None:
    """Check that ``qubits`` maps names to places."""
    if not isinstance(qubits, Mapping) or not qubits or not all(isinstance(name, str) for name in qubits):
        raise ConfigError(f'qubits is {qubits!r:.60}, but must say where each one is, like {{"q0": {example}}}')


def require_present(kind: str, name: Any, present: Collection[Any]) -> None:
    """Check that a result has a stream, handle or channel."""
    if name not in present:
        raise DataError(f"there is no {kind} {name!r}; there are: {one_line(', '.join(map(repr, present))) or 'none'}")


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    """Check one count, or a sequence of them."""
    counts = tuple(values) if isinstance(values, Sequence | np.ndarray) else (values,)
    if not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
        raise ConfigError(f"{name} is {values!r:.60}, but takes only whole numbers above zero")
    return tuple(map(int, counts))


def split_slices(readouts: np.ndarray, slices: int) -> np.ndarray:
    """Group the last axis of ``[..., readouts]`` into ``[..., readouts / slices, slices]``."""
    if readouts.shape[-1] % whole_numbers("slices", slices)[0]:
        raise DataError(
            f"a shot has {readouts.shape[-1]} acquisitions, which is no multiple of slices={slices}; give the number "
            "of slices that make one readout"
        )
    return readouts.reshape(*readouts.shape[:-1], readouts.shape[-1] // slices, slices)


def stack_slices(slices: Sequence[np.ndarray]) -> np.ndarray:
    """Make traces ``[..., slices]`` of one complex array ``[...]`` for each slice."""
    shapes = sorted({each.shape for each in slices})
    if len(shapes) != 1:
        raise DataError(f"the slices have the shapes {[list(each) for each in shapes]}, but must all have one")
    return np.stack(slices, axis=-1)


def from_pairs(pairs: Any) -> np.ndarray:
    """I + iQ from ``[..., 2]``."""
    pairs = np.asarray(pairs, np.float64)
    return pairs[..., 0] + 1j * pairs[..., 1]
