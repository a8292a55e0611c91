"""Open NumPy's ``.npy`` and ``.npz``. Only headers are read until an array is needed, and pickles never are."""

import math
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from readoutd.errors import DataError
from readoutd.shots.formats.open_files import OpenFiles
from readoutd.shots.native import ANSWER_PREFIX
from readoutd.shots.storage import BLOCK, Storage, cut_off_error, release
from readoutd.shots.variable import Contents, Variable

PICKLED = "pickled, and never loaded"
MAX_MEMBERS = 20_000
_MAX_HEADER = 2**18


@dataclass(frozen=True)
class _Header:
    """The header of an ``.npy`` array. ``length`` is its own size in bytes."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    length: int

    @property
    def end(self) -> int:
        """The size of the header and the data together, in bytes."""
        return self.length + math.prod(self.shape) * self.dtype.itemsize

    def variables(self, name: str, load: Callable[[tuple[int, ...]], np.ndarray]) -> list[Variable]:
        """The array as one variable, or one for each field if it is structured.

        ``load`` gives the bytes as a C-ordered array of the shape that it is asked for.
        """
        group, _, leaf = name.rpartition("/")
        values = cache(lambda: load(self.shape[::-1]).T if self.fortran else load(self.shape))
        return _fields(Variable(group, leaf, self.shape, self.dtype, values))


def open_npy(path: Path, open_files: OpenFiles) -> Contents:
    with path.open("rb") as stream, _failing_as("its header is cut off or damaged"):
        header = _read_header(stream)
    if header.dtype.hasobject:
        raise DataError(f"its array is {PICKLED}; save plain arrays of numbers, by name, with numpy.savez")
    size = path.stat().st_size
    if size < header.end:
        raise cut_off_error(size, header.end)
    remarks = [f"{size - header.end:,} bytes after the first array were not read"] if size > header.end else []
    variables = header.variables("", lambda shape: open_files.storage.stored(path, header.length, shape, header.dtype))
    return Contents("NumPy .npy", variables, remarks=remarks)


def open_npz(path: Path, open_files: OpenFiles) -> Contents:
    with _failing_as(f"the file is cut off or damaged: it ends at byte {path.stat().st_size:,} with no list of arrays"):
        archive = open_files.enter_context(zipfile.ZipFile(path))
    members = archive.infolist()
    if "xl/workbook.xml" in archive.namelist() or "content.xml" in archive.namelist():
        raise DataError("it is a spreadsheet; save the sheet as CSV")
    if len(members) > MAX_MEMBERS:
        raise DataError(f"it has {len(members):,} arrays, over the limit of {MAX_MEMBERS:,}; stack them into fewer")
    contents = Contents("NumPy .npz", [])
    for member in members:
        name = member.filename.removesuffix(".npy")
        is_array = name != member.filename or name.startswith(ANSWER_PREFIX)
        # zipfile bounds what one read unpacks only for these two methods, which are the ones that NumPy writes.
        if not is_array or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            contents.skipped[name] = "not saved by NumPy"
            continue
        with _failing_as(f"the header of {name} is damaged"), archive.open(member) as stream:
            header = _read_header(stream)
        if header.dtype.hasobject:
            contents.skipped[name] = PICKLED
        elif header.end != member.file_size:
            raise DataError(
                f"{name} is cut off or damaged: it has {member.file_size:,} bytes, but its header needs "
                f"{header.end:,}; copy or save the file again"
            )
        else:
            load = _member_loader(path, archive, member, header, open_files.storage)
            contents.variables.extend(header.variables(name, load))
    return contents


def _member_loader(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, header: _Header, storage: Storage
) -> Callable[[tuple[int, ...]], np.ndarray]:
    def load(shape: tuple[int, ...]) -> np.ndarray:
        storage.claim(member.filename, header.end)
        with _failing_as(f"{member.filename} is damaged"), archive.open(member) as stream:
            stream.read(header.length)
            if member.compress_type == zipfile.ZIP_STORED:
                while stream.read(BLOCK):  # reading to the end checks the CRC
                    pass
                return storage.stored(path, _data_offset(path, member) + header.length, shape, header.dtype)
            array = storage.allocate(shape, header.dtype)
            flat = array.reshape(-1).view(np.uint8)
            for start in range(0, len(flat), BLOCK):
                piece = flat[start : start + BLOCK]
                piece.data[:] = stream.read(len(piece))
                release(array)
            return array

    return load


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """The offset of a zip member's bytes in the file.

    They follow a header of 30 bytes, which ends with the lengths of two fields that come between.
    """
    with path.open("rb") as stream:
        stream.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))


def _read_header(stream: IO[bytes]) -> _Header:
    major, _ = npy.read_magic(stream)
    start = stream.tell()
    if major > 1 and int.from_bytes(stream.read(4), "little") > _MAX_HEADER:  # NumPy would read it before checking
        raise ValueError("header too long")
    stream.seek(start)
    with warnings.catch_warnings(action="ignore"):  # about headers written by Python 2
        read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = read(stream, max_header_size=_MAX_HEADER)
    np.broadcast_to(np.uint8(0), shape)  # refuses negative lengths, and more axes or values than NumPy can index
    if dtype.subdtype or (not dtype.itemsize and math.prod(shape)):
        raise ValueError("no such array")
    return _Header(shape, fortran, dtype, stream.tell())


def _fields(array: Variable) -> list[Variable]:
    """Split a structured array into the columns of a table."""
    if array.dtype.names is None:
        return [array]

    def field(name: str) -> Variable:
        column = array.derived(lambda values: values[name], array.shape + array.dtype[name].shape)
        return replace(column, group=array.name, leaf=name, dtype=array.dtype[name].base, tabular=True)

    return [column for name in array.dtype.names for column in _fields(field(name))]


@contextmanager
def _failing_as(cause: str) -> Iterator[None]:
    """Turn any error into a `DataError` that gives ``cause``.

    zipfile, zlib and NumPy's header parser raise a dozen types of error on damaged bytes.
    """
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{cause}; copy or save the file again") from error
