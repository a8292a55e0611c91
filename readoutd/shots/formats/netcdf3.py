"""List a classic netCDF file with SciPy. xarray writes these where no netCDF-4 library is installed."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from readoutd.shots.formats.node import ATTRIBUTES, ListedNode, Node, in_memory, plain_attribute


def list_nodes(path: str, stack: ExitStack) -> Iterator[ListedNode]:
    """Yield the file's root group and each of its arrays."""
    from scipy.io import netcdf_file

    file = stack.enter_context(netcdf_file(path, mmap=False))
    yield Node("", attributes=_attributes(file)), None
    for name, variable in file.variables.items():
        values, dimensions = variable.data, list(variable.dimensions)
        if values.dtype.kind == "S" and dimensions:  # the last axis counts a string's characters
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
            dimensions.pop()
        attributes = _attributes(variable) | ({"CLASS": "DIMENSION_SCALE"} if dimensions == [name] else {})
        yield in_memory(name, values, attributes=attributes, dimensions=dimensions)


def _attributes(owner: Any) -> dict[str, Any]:
    return {key: plain_attribute(value) for key, value in owner._attributes.items() if key in ATTRIBUTES}
