"""An array or group of an HDF5, MATLAB, netCDF or SQLite file, as the process that parses the file describes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from readoutd.files import OR_CP1252

BlockReader = Callable[[tuple[slice, ...]], np.ndarray]
"""Gives a block of an array's values."""


@dataclass(frozen=True)
class Node:
    """The description of one array or group, in types that msgpack carries.

    shape: None for a group, and for an array that is ``skipped`` for the reason given there.
    dtype: NumPy's name for it; "U" for text of any length.
    offset: where its bytes lie in the file, if they lie there plainly.
    dimensions: the name of each axis, which is the path of its coordinates where it has any.
    reversed_axes: it was written in Fortran order, so its author sees the transpose.
    """

    name: str
    shape: list[int] | None = None
    dtype: str = ""
    attributes: dict[str, Any] = field(default_factory=dict)
    chunks: list[int] | None = None
    offset: int | None = None
    dimensions: list[str] = field(default_factory=list)
    tabular: bool = False
    reversed_axes: bool = False
    skipped: str = ""


ListedNode = tuple[Node, BlockReader | None]

COLUMN_NAMES = ("column_names", "columns", "colnames", "column_labels", "labels", "names", "fields", "header")
TITLES = ("name", "long_name", "label", "standard_name")
SETTINGS = ("sample_period", "adc_range", "channels")
UNITS = ("unit", "units")
_PYCQED = ("sweep_parameter_names", "value_names", "sweep_parameter_units", "value_units")
ATTRIBUTES = frozenset((*COLUMN_NAMES, *TITLES, *SETTINGS, *UNITS, "dims", "axes", *_PYCQED)) | {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "CLASS",
    "NAME",
    "MATLAB_class",
    "MATLAB_empty",
}
"""The attributes that say something about shots. No other is read."""


def as_text(values: Any) -> np.ndarray:
    """Convert bytes or strings, of fixed or varying length, to an array of strings."""
    array = np.asarray(values)
    if array.dtype.kind == "S":
        return np.strings.decode(array, "utf-8", OR_CP1252)
    return np.array([_as_bytes(word).decode("utf-8", OR_CP1252)[:200] for word in array.flat], str).reshape(array.shape)


def _as_bytes(word: object) -> bytes:
    """A word as it was stored. h5py gives the bytes of a string that are not UTF-8 as surrogates."""
    try:
        return word if isinstance(word, bytes) else str(word).encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return str(word).encode("utf-8", "replace")


def plain_attribute(value: Any) -> Any:
    """An attribute as a number, a string or a flat list of them; None if it is something else."""
    array = np.asarray(value)
    if array.size > 2**16 or array.dtype.kind not in "fiubSUO" or array.dtype.char == "g":
        return None
    items = (array if array.dtype.kind in "fiub" else as_text(array)).ravel().tolist()
    return items[0] if len(items) == 1 else items


def in_memory(name: str, values: np.ndarray, **described: Any) -> ListedNode:
    """The node and block reader of an array that is already loaded. ``described`` are further fields of `Node`."""
    text = values.dtype.kind in "SUO"
    array = as_text(values) if text else values
    return Node(name, list(array.shape), "U" if text else array.dtype.str, **described), lambda block: array[block]
