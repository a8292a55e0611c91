"""Open text: JSON, or a table, which is read in blocks of lines so that one odd line slows only its neighbours."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import IO

from readoutd.errors import DataError
from readoutd.files import OR_CP1252, encoding_of
from readoutd.shots.formats.dialect import DELIMITERS, Dialect, find_dialect
from readoutd.shots.formats.header import find_header
from readoutd.shots.formats.json_files import read_json
from readoutd.shots.formats.open_files import OpenFiles
from readoutd.shots.formats.table import TextTable
from readoutd.shots.storage import Storage
from readoutd.shots.variable import Contents, Variable, columns_of, variable_in_memory

MAX_LINE = 32 * 2**20
_BLOCK = 2**23
_TOP_SIZE = 2**19
_MOST_TOP_LINES = 5000
_TOP_ROWS = 200
"""The dialect is inferred from this many rows, within the first `_TOP_SIZE` characters."""


def open_text(path: Path, open_files: OpenFiles) -> Contents:
    with path.open("rb") as stream:
        return read_json(stream, path.suffixes) or _read(stream, open_files.storage)


def open_gzip_text(path: Path, open_files: OpenFiles) -> Contents:
    try:
        with gzip.open(path) as stream:
            while piece := stream.read(2**20):  # measured first, as unpacking is far quicker than parsing
                open_files.storage.claim("the text", len(piece))
            stream.seek(0)
            return read_json(stream, path.suffixes) or _read(stream, open_files.storage)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        size = path.stat().st_size
        raise DataError(f"the file, which ends at byte {size:,}, is cut off or damaged; copy it again") from error


def _read(stream: io.BufferedIOBase, storage: Storage) -> Contents:
    stream.seek(0)
    encoding = encoding_of(stream.read(4096))
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, errors=OR_CP1252) as text:  # type: ignore[type-var]
        blocks = _blocks(text)
        first = next(blocks, "")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", first[:256])) > 8:
            raise DataError(
                "it is neither text nor a NumPy, HDF5, netCDF, MATLAB or QCoDeS file; save it as one of those"
            )
        dialect = find_dialect(_top(first))
        table = TextTable(dialect, storage)
        for block in chain(first.split("\n", dialect.start)[dialect.start :], blocks):
            table.add(block)
    remarks = table.finish()
    return Contents(f"text, parted by {DELIMITERS[dialect.delimiter]}", _variables(dialect, table), remarks=remarks)


def _blocks(text: IO[str]) -> Iterator[str]:
    """Yield about `_BLOCK` characters at a time, in whole lines and whole quoted cells."""
    while block := text.read(_BLOCK):
        block += text.readline(MAX_LINE)
        if len(block) >= MAX_LINE:
            raise DataError(f"a line is longer than the limit of {MAX_LINE:,} characters; save it with numpy.save")
        if '"' in block and block.count('"') % 2:
            block += "".join(_to_closing_quote(text))
        yield block


def _to_closing_quote(text: IO[str]) -> Iterator[str]:
    for _ in range(20):
        yield (line := text.readline(MAX_LINE))
        if line.count('"') % 2 or len(line) > _TOP_SIZE:
            return


def _top(block: str) -> list[str]:
    """The lines that the dialect is inferred from: any preamble, and then `_TOP_ROWS` that are mostly digits."""
    end = block.find("\n", _TOP_SIZE)
    lines = block[:end].split("\n") if block.count("\n", 0, max(end, 0)) > 3 else block.split("\n", _MOST_TOP_LINES)
    lines = lines[:_MOST_TOP_LINES]
    heads = (line[:200] for line in lines)
    rows = (at for at, head in enumerate(heads) if len(re.findall(r"\d", head)) >= len(re.findall(r"[a-z]", head)) + 1)
    return lines[: next(islice(rows, _TOP_ROWS, None), None)]


def _variables(dialect: Dialect, table: TextTable) -> list[Variable]:
    names, blank, width = dialect.names, table.blank_columns(), len(dialect.columns)
    if names is not None and len(names) < width:  # each row ends with a delimiter, or begins with an index
        names = [*names, ""] if width - 1 in blank else ["", *names]
    used = [index for index in range(width) if index not in blank or (names and names[index])]
    if not len(table) or blank >= set(dialect.numeric):
        raise DataError("it has no rows of numbers; copy or save it again")
    wide = names is None and len(table) < len(used) - 1
    across = find_header([], dialect.comments, [], len(table), dialect.delimiter) if wide else None
    row_names = across.names if across else None
    if wide and dialect.textual == [0]:  # each row begins with its name
        row_names, used = [name.strip() for name in table.column(0).tolist()], used[1:]
    if names is None and not set(used) & set(dialect.textual):
        matrix = replace(variable_in_memory(table.matrix(used), ""), tabular=True)
        return columns_of(matrix, row_names, axis=0) if row_names else [matrix]

    def column(index: int) -> Variable:
        name = (names and names[index]) or f"column{index + 1}"
        dtype = table.dtype(index)
        unit = "".join(dialect.units[index : index + 1]).strip("()[]")
        return Variable("", name, (len(table),), dtype, cache(partial(table.column, index)), unit=unit, tabular=True)

    return [column(index) for index in used]
