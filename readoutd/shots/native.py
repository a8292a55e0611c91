"""The native file: an ``.npz`` whose arrays are the fields of `Shots`."""

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from readoutd.errors import DataError
from readoutd.files import atomic_write
from readoutd.shots.arguments import require_shots
from readoutd.shots.heralding import Heralding
from readoutd.shots.shots import Shots
from readoutd.shots.storage import blocks, release
from readoutd.shots.variable import Variable

FIELDS = ("traces", "prepared", "sample_period", "phase", "adc_range", "channels")
RESERVED = "shots."
"""The start of the names of the other fields, which leaves plain names such as ``unit`` free for extra arrays."""
ANSWER_PREFIX = f"{RESERVED}answer_"
"""The start of the names of a recording's answers.

In the archive they lack the ending ``.npy``. NumPy loads them all the same, and the first release, which knows no
reserved names and could take them for shots or states, passes over them.
"""


def write_shots(path: str | os.PathLike[str], shots: Shots, **extra: ArrayLike) -> None:
    """Save shots as a native ``.npz`` file, which every command reads with no option.

    A failed write leaves an earlier file of that name whole.

    Args:
        path: The file to write, under exactly this name.
        shots: The shots. All but their ``source`` is saved.
        **extra: Further arrays to store beside them, which `read_shots` passes over.

    Raises:
        DataError: An extra array holds Python objects, or has the name of one of the file's own.
        OSError: The file cannot be written.

    Examples:
        >>> readoutd.write_shots("calibration.npz", shots, jump_time=shots.jump_time)
        >>> np.array_equal(readoutd.read_shots("calibration.npz").traces, shots.traces)
        True
    """
    require_shots(shots, "write_shots(path, shots)")
    if taken := [name for name in extra if name in FIELDS or name.startswith(RESERVED)]:
        raise DataError(f"{taken[0]} is an array of the shots themselves; set it in Shots, or choose another name")
    write_native(path, shots, extra)


def write_native(path: str | os.PathLike[str], shots: Shots, extra: Mapping[str, Any]) -> None:
    """Write a native file, with further arrays whose names may be reserved ones."""
    arrays = {name: value for name in FIELDS if (value := getattr(shots, name)) is not None}
    with atomic_write(path) as stream:
        write_arrays(stream, arrays | _reserved_arrays(shots) | dict(extra))


def _reserved_arrays(shots: Shots) -> dict[str, Any]:
    arrays: dict[str, Any] = {"unit": shots.unit, "second": shots.second}
    if shots.sweep:
        arrays["sweep_names"] = json.dumps(list(shots.sweep))
        arrays |= {f"sweep_{number}": values for number, values in enumerate(shots.sweep.values())}
    if shots.heralding:
        arrays["heralding"] = json.dumps(asdict(shots.heralding))
    return {RESERVED + name: value for name, value in arrays.items() if value is not None}


def reserved_fields(variables: list[Variable]) -> dict[str, Any]:
    """The fields of `Shots` that a native file holds under `RESERVED` names."""
    stored = {each.leaf.removeprefix(RESERVED): each for each in variables if each.leaf.startswith(RESERVED)}
    fields: dict[str, Any] = {}
    try:
        if "unit" in stored:
            fields["unit"] = stored["unit"].load().item()
        if "second" in stored:
            fields["second"] = stored["second"].load()
        if "sweep_names" in stored:
            names = json.loads(stored["sweep_names"].load().item())
            fields["sweep"] = {name: stored[f"sweep_{number}"].load() for number, name in enumerate(names)}
        if "heralding" in stored:
            record = json.loads(stored["heralding"].load().item())
            notes = tuple(map(str, record["notes"]))
            fields["heralding"] = Heralding(int(record["shots"]), int(record["discarded"]), notes)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise DataError(f"its arrays named {RESERVED}* are damaged; save it again with write_shots") from error
    return fields


def write_arrays(stream: BinaryIO, arrays: Mapping[str, Any]) -> None:
    """Write an ``.npz`` in which equal arrays give equal bytes. A mapped array is never in memory as a whole."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, values in arrays.items():
            array = np.asarray(values)
            if array.dtype.hasobject:
                raise DataError(f"{name} holds Python objects, which would need a pickle; give numbers or text")
            entry = zipfile.ZipInfo(name if name.startswith(ANSWER_PREFIX) else f"{name}.npy")
            entry.create_system = 3  # Unix, whichever system writes it
            with archive.open(entry, "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array) | {"fortran_order": False})
                for block in blocks(array.shape, array.itemsize):
                    member.write(np.asarray(array[block], array.dtype).tobytes())
                    release(array)
