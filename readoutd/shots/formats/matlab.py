"""List a MATLAB file older than version 7.3 with SciPy. A struct's field is ``name/field``, a cell ``name/1``."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from readoutd.shots.formats.node import ListedNode, Node, in_memory

MAX_CELLS = 64
"""More cells than this are not listed one by one."""
NUMERIC_CLASSES = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


def list_nodes(path: str, stack: ExitStack) -> Iterator[ListedNode]:
    """Load the whole file, and yield each of its arrays."""
    from scipy.io import loadmat

    for name, value in loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            yield from _visit(name, value)


def _visit(name: str, value: Any) -> Iterator[ListedNode]:
    if type(value) is not np.ndarray:
        yield Node(name, skipped="a MATLAB table, object or sparse matrix; save its values as plain arrays"), None
    elif value.dtype.names and (value.size == 1 or value.size > MAX_CELLS):
        for field in value.dtype.names:
            yield from _visit(f"{name}/{field}", value[field].item() if value.size == 1 else value[field])
    elif value.dtype.names:
        for number, record in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _visit(f"{name}/{number}/{field}", record[field])
    elif value.dtype.kind == "O":
        yield from _cells(name, list(value.ravel("F")))
    elif value.size:
        yield in_memory(name, value)


def _cells(name: str, cells: list[Any]) -> Iterator[ListedNode]:
    forms = {(cell.dtype.kind, cell.shape) if type(cell) is np.ndarray else ("O", ()) for cell in cells}
    if forms == {("U", (1,))}:
        yield in_memory(name, np.concatenate(cells))
    elif len(cells) <= MAX_CELLS:
        for number, cell in enumerate(cells, 1):
            yield from _visit(f"{name}/{number}", cell)
    elif len({shape for _, shape in forms}) == 1 and all(kind in "fiucb" for kind, _ in forms):
        yield in_memory(name, np.stack([cell.squeeze() for cell in cells]))
    else:
        yield Node(name, skipped=f"over {MAX_CELLS} cells of unequal shapes"), None
