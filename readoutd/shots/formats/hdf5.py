"""List an HDF5 file with h5py; netCDF-4 and MATLAB 7.3 are HDF5 too. Nothing outside the file is ever opened."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from readoutd.shots.formats.matlab import MAX_CELLS, NUMERIC_CLASSES
from readoutd.shots.formats.node import ATTRIBUTES, ListedNode, Node, as_text, plain_attribute

_NETCDF_DEFAULT_FILL = 9.9e36


def list_nodes(path: str, stack: ExitStack) -> Iterator[ListedNode]:
    """Yield each group and array of the file, which stays open until ``stack`` closes."""
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    yield from _visit("", file, set())


def _visit(name: str, item: Any, seen: set[Any]) -> Iterator[ListedNode]:
    if item.id in seen or isinstance(item, h5py.Datatype):
        return
    seen.add(item.id)
    attributes = {key: plain_attribute(item.attrs[key]) for key in item.attrs if key in ATTRIBUTES}
    attributes = {key: value for key, value in attributes.items() if value is not None}
    if isinstance(item, h5py.Dataset):
        yield from _dataset(Node(name, attributes=attributes), item, seen)
        return
    yield Node(name, attributes=attributes), None
    for key in item:
        child = f"{name}/{as_text(key)}".lstrip("/")
        link = item.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield Node(child, skipped="a link to another file, which is never followed"), None
        elif isinstance(link, h5py.HardLink) and key not in ("#refs#", "#subsystem#"):  # a soft link only repeats one
            yield from _visit(child, item[key], seen)


def _dataset(node: Node, dataset: h5py.Dataset, seen: set[Any]) -> Iterator[ListedNode]:
    if dataset.external or dataset.is_virtual:
        yield replace(node, skipped="stored in other files, which are never opened"), None
        return
    if dataset.shape is None or node.attributes.get("MATLAB_empty"):
        return
    matlab = node.attributes.get("MATLAB_class")
    node = replace(
        node,
        shape=list(dataset.shape),
        chunks=dataset.chunks and list(dataset.chunks),
        dimensions=[_dimension(axis) for axis in dataset.dims],
        reversed_axes=matlab is not None,
    )
    dtype = _as_complex(dataset.dtype)
    if matlab == "char":
        yield replace(node, shape=list(dataset.shape[1:]), dtype="U", dimensions=[]), lambda _: _characters(dataset)
    elif h5py.check_ref_dtype(dtype) is h5py.Reference:
        yield from _cells(node, dataset, seen)
    elif matlab not in (None, *NUMERIC_CLASSES):
        yield Node(node.name, skipped=f"a MATLAB {matlab}; save its values as plain arrays"), None
    elif dtype.names:
        yield from (_field(node, dataset, name) for name in dtype.names)
    elif h5py.check_string_dtype(dtype):
        yield replace(node, dtype="U"), lambda block: as_text(dataset[block])
    elif dtype.kind in "fiucb":
        if dtype.kind == "f" and dataset.fillvalue > _NETCDF_DEFAULT_FILL:
            node.attributes.setdefault("_FillValue", float(dataset.fillvalue))
        # The bytes can be mapped only where NumPy's type is the very one on disk, which a 12-bit integer's is not.
        same = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype) and dataset.id.get_storage_size()
        offset = dataset.id.get_offset() if same else None
        yield replace(node, dtype=dtype.str, offset=offset), lambda block: np.asarray(dataset[block]).view(dtype)
    else:
        yield Node(node.name, skipped="neither numbers of one shape nor text"), None


def _as_complex(dtype: np.dtype) -> np.dtype:
    """NumPy's complex type for MATLAB's pair of ``real`` and ``imag``; any other type unchanged."""
    pairs = (np.dtype([("real", part), ("imag", part)]) for part in ("<f4", "<f8"))
    return np.dtype(f"<c{dtype.itemsize}") if dtype in pairs else dtype


def _dimension(axis: Any) -> str:
    return str(as_text((axis[0].name or "").lstrip("/") if len(axis) else axis.label))


def _field(table: Node, dataset: h5py.Dataset, name: str) -> ListedNode:
    dtype = dataset.dtype[name]
    shape = [*dataset.shape, *dtype.shape]
    node = Node(f"{table.name}/{name.replace('/', ' ')}", shape, tabular=True, reversed_axes=table.reversed_axes)

    def read(block: tuple[slice, ...]) -> np.ndarray:
        records = np.asarray(dataset.fields(name)[block[: dataset.ndim]])
        return records[(slice(None),) * dataset.ndim + block[dataset.ndim :]]

    if h5py.check_string_dtype(dtype.base):
        return replace(node, dtype="U"), lambda block: as_text(read(block))
    if dtype.base.kind in "fiucb":
        return replace(node, dtype=dtype.base.str), read
    return Node(node.name, skipped="neither numbers of one shape nor text"), None


def _characters(dataset: h5py.Dataset) -> np.ndarray:
    """The rows of a MATLAB character array, which are stored as columns of UTF-16 codes."""
    if dataset.external or dataset.is_virtual:
        raise ValueError("text is stored in other files")
    return np.array(["".join(map(chr, row)) for row in dataset[()].T.tolist()], str)


def _cells(node: Node, dataset: h5py.Dataset, seen: set[Any]) -> Iterator[ListedNode]:
    """List a MATLAB cell array: its cells by number, or one array of text."""
    file = dataset.file
    if dataset.size and plain_attribute(file[dataset[(0,) * dataset.ndim]].attrs.get("MATLAB_class")) == "char":

        def read(block: tuple[slice, ...]) -> np.ndarray:
            return np.array(["".join(_characters(file[cell])) for cell in dataset[()].flat], str).reshape(dataset.shape)

        yield replace(node, dtype="U"), read
    elif dataset.size > MAX_CELLS:
        yield Node(node.name, skipped=f"over {MAX_CELLS} cells; join them with cell2mat"), None
    else:
        for number, cell in enumerate(dataset[()].flat, 1):
            yield from _visit(f"{node.name}/{number}", file[cell], seen)
