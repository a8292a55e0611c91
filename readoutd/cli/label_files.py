"""Write the ``.npz`` or ``.csv`` file of ``readoutd classify``, a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from readoutd.errors import ConfigError
from readoutd.shots.native import write_arrays
from readoutd.shots.storage import Storage, release

Piece = dict[str, np.ndarray]
"""The output's arrays for some of the shots."""

_ORDER = ("label", "p1", "p2", "p_start", "p_end", "outlier", "row")


@dataclass(frozen=True)
class QubitLabels:
    """One qubit's results. ``channel`` is None for the only qubit, and otherwise a valid name of a channel."""

    channel: str | None
    shots: int
    pieces: Iterator[Piece]


def writer_for(out: Path) -> Callable[[BinaryIO, Sequence[QubitLabels]], None]:
    """The function that writes a file of this name's format."""
    if write := {".npz": _write_npz, ".csv": _write_csv}.get(out.suffix.lower()):
        return write
    raise ConfigError(f"cannot tell a format from the name {out}; end --out with .npz or .csv")


def _write_npz(stream: BinaryIO, qubits: Sequence[QubitLabels]) -> None:
    storage, arrays = Storage(resident=0), {}
    for qubit in qubits:
        start = 0
        for piece in qubit.pieces:
            for name, values in piece.items():
                key = name if qubit.channel is None else f"{qubit.channel}/{name}"
                if key not in arrays:
                    arrays[key] = storage.allocate((qubit.shots, *values.shape[1:]), values.dtype)
                arrays[key][start : start + len(values)] = values
                release(arrays[key])
            start += len(piece["labels"])
    write_arrays(stream, arrays)


def _write_csv(stream: BinaryIO, qubits: Sequence[QubitLabels]) -> None:
    """A row for each shot of each qubit. A column that only other qubits have is left empty."""
    firsts = [list(islice(qubit.pieces, 1)) for qubit in qubits]
    names = {name for pieces in firsts for piece in pieces for name in _columns(piece)}
    headings = sorted(names, key=lambda name: (_ORDER.index(name if name in _ORDER else name[:-2]), name))
    stream.write(f"{'' if qubits[0].channel is None else 'channel,'}{','.join(headings)}\n".encode())
    for qubit, first in zip(qubits, firsts, strict=True):
        for columns in map(_columns, chain(first, qubit.pieces)):
            formats = {name: "%.9g" if values.dtype.kind == "f" else "%d" for name, values in columns.items()}
            line = ",".join([*filter(None, [qubit.channel]), *(formats.get(name, "") for name in headings)]) + "\n"
            rows = zip(*(columns[name].tolist() for name in headings if name in columns), strict=True)
            stream.write("".join(line % row for row in rows).encode())


def _columns(piece: Piece) -> Piece:
    """A piece's columns by their headings: ``p_start`` becomes ``p_start_0``, ``p_start_1`` and so on."""
    columns = {}
    for name, values in piece.items():
        if values.ndim == 1:
            columns["label" if name == "labels" else name] = values
        else:
            columns |= {f"{name}_{state}": column for state, column in enumerate(values.T)}
    return columns
