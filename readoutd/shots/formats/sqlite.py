"""List a QCoDeS database with SQLite, in the parser process. No byte of it, or of the files beside it, is changed."""

import io
import math
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.lib import format as npy

from readoutd.files import OR_CP1252
from readoutd.shots.formats.node import ListedNode, Node, in_memory

_OWN_TABLES = {"experiments", "runs", "layouts", "dependencies"}


class _Unreadable(Exception):
    """A parameter's values make no array. The message says what they are instead."""


def list_nodes(path: str, stack: ExitStack, run: int | None = None) -> Iterator[ListedNode]:
    """Yield a group for each run or, given a run's id, that run's values.

    A parameter is ``NAME``, of shape ``[rows, ...]``, and its setpoints in the same rows are ``NAME/SETPOINT``.
    A database that is not QCoDeS's has one node, without a name, which says why it is skipped.
    """
    file = Path(path).resolve()
    before = file.stat()
    try:
        database, locked = _connect(file, stack)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        yield Node("", skipped="another program has locked it; try again when that has finished writing"), None
        return
    if before.st_size % database.execute("PRAGMA page_size").fetchone()[0]:  # SQLite would fill it up with zeros
        raise ValueError("its last page is incomplete")
    stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"  # neither views nor virtual tables
    tables = {name for (name,) in database.execute(stored)}
    if not tables:
        yield Node("", skipped=f"the database is empty; if it is a copy, copy {file.name}-wal along with it"), None
    elif not tables >= _OWN_TABLES:
        yield Node("", skipped="it is an SQLite database, but not one of QCoDeS's; export its table as CSV"), None
    else:
        yield from _runs(database, tables) if run is None else _values(database, run)
    if not locked and (file.stat().st_mtime_ns, file.stat().st_size) != (before.st_mtime_ns, before.st_size):
        yield Node("", skipped="another program changed it while it was being read; try again"), None


def _connect(file: Path, stack: ExitStack) -> tuple[sqlite3.Connection, bool]:
    """Begin a transaction that writes nothing. Also returns whether SQLite's locks guard it against a writer.

    Opened merely read-only, a database in WAL mode would get a ``-wal`` and a ``-shm`` file. So one that has no log is
    read as immutable, and a log whose index is missing is recovered in a temporary copy.
    """

    def begin(path: Path, options: str) -> sqlite3.Connection:
        database = stack.enter_context(closing(sqlite3.connect(f"{database_uri(path)}?{options}", uri=True)))
        database.text_factory = lambda text: text.decode("utf-8", OR_CP1252)
        database.executescript("PRAGMA trusted_schema = OFF; BEGIN; SELECT count(*) FROM sqlite_master")
        return database

    logs = [log for ending in ("-wal", "-journal") if (log := Path(f"{file}{ending}")).is_file()]
    if not logs:
        return begin(file, "immutable=1"), False
    try:
        return begin(file, "mode=ro&readonly_shm=1"), True
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    for each in (file, *logs):
        shutil.copyfile(each, folder / each.name)
    return begin(folder / file.name, "mode=rw"), False


def database_uri(path: PurePath) -> str:
    """A file's URI. SQLite refuses one that names a host, so the server of a Windows share goes into its path."""
    return "file://" + quote(os.fsencode(path.as_posix() if path.drive[1:2] != ":" else f"/{path.as_posix()}"), "/:")


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"  # in double quotes, a column that is absent would be read as text


def _runs(database: sqlite3.Connection, tables: set[str]) -> Iterator[ListedNode]:
    parameters: dict[int, list[str]] = {}
    for run, *names in database.execute("SELECT run_id, parameter, label FROM layouts ORDER BY layout_id"):
        parameters.setdefault(run, []).extend(str(name) for name in names if name)
    query = """SELECT run_id, runs.name, experiments.name, result_table_name, is_completed
        FROM runs LEFT JOIN experiments USING (exp_id) ORDER BY run_id"""
    for run, name, experiment, table, completed in database.execute(query).fetchall():
        rows = database.execute(f"SELECT max(rowid) FROM {_quoted(table)}").fetchone()[0] if table in tables else None
        attributes = {
            "name": str(name or ""),
            "experiment": str(experiment or ""),
            "completed": bool(completed),
            "parameters": parameters.get(run, []),
            "rows": rows or 0,
            "stored": table in tables,
        }
        yield Node(str(int(run)), attributes=attributes), None


def _values(database: sqlite3.Connection, run: int) -> Iterator[ListedNode]:
    (table,) = database.execute("SELECT result_table_name FROM runs WHERE run_id = ?", [run]).fetchone()
    query = "SELECT layout_id, parameter, label, unit FROM layouts WHERE run_id = ? ORDER BY layout_id"
    names, described = {}, {}
    for layout, name, label, unit in database.execute(query, [run]).fetchall():
        names[layout], described[name] = name, {"label": str(label or ""), "unit": str(unit or "")}
    setpoints: dict[str, list[str]] = {name: [] for name in described}
    for dependent, independent in database.execute("SELECT dependent, independent FROM dependencies ORDER BY axis_num"):
        if dependent in names:
            setpoints[names[dependent]].append(names[independent])
    set_by_user = {name for each in setpoints.values() for name in each}
    for name in [name for name in described if name not in set_by_user]:
        try:
            arrays = _with_setpoints(database, table, name, setpoints[name])
        except _Unreadable as reason:
            yield Node(name, skipped=str(reason)), None
            continue
        for each, values in arrays.items():
            yield in_memory(name if each == name else f"{name}/{each}", values, attributes=described[each])


def _with_setpoints(database: sqlite3.Connection, table: str, name: str, setpoints: list[str]) -> dict[str, np.ndarray]:
    """The values ``[rows, ...]`` of a parameter and of its setpoints. It has rows of its own, and is NULL in the rest.

    Vectors of unequal lengths, such as each state's shots, become a row for each value, if a setpoint counts them.
    """
    rows = f"FROM {_quoted(table)} WHERE {_quoted(name)} IS NOT NULL ORDER BY rowid"
    columns = {
        each: _pieces([cell for (cell,) in database.execute(f"SELECT {_quoted(each)} {rows}")])
        for each in (name, *setpoints)
    }
    if all(len({piece.shape[1:] for piece in pieces}) == 1 for pieces in columns.values()):
        arrays = {each: np.concatenate(pieces) for each, pieces in columns.items()}
        return {each: values[:, 0] if values.shape[1:] == (1,) else values for each, values in arrays.items()}
    lengths = {each: [row.size for piece in pieces for row in piece] for each, pieces in columns.items()}
    counted = [each for each in columns if lengths[each] == lengths[name]]
    single = [each for each in setpoints if set(lengths[each]) == {1}]
    if len(counted) < 2 or len(counted) + len(single) != len(columns) or columns[name][0].ndim != 2:
        raise _Unreadable("made of arrays of unequal shapes; save them with one shape, or as numeric parameters")
    flat = {each: np.concatenate([piece.ravel() for piece in pieces]) for each, pieces in columns.items()}
    return {each: np.repeat(values, lengths[name]) if each in single else values for each, values in flat.items()}


def _pieces(cells: list[Any]) -> list[np.ndarray]:
    """A column's cells as arrays ``[rows, ...]``, one for each stretch of rows of one shape."""
    kinds = set(map(type, cells))
    if not cells:
        raise _Unreadable("empty")
    if kinds == {bytes}:
        return _arrays(cells)
    if bytes in kinds:
        raise _Unreadable("a mixture of arrays and single values")
    if kinds == {int}:
        return [np.array(cells, np.int64)]
    if kinds != {str} or set(cells) == {"nan"}:  # QCoDeS writes NaN as that word
        with suppress(ValueError):
            return [np.array([math.nan if cell is None else float(cell) for cell in cells])]
    if kinds & {int, float}:
        raise _Unreadable("a mixture of numbers and text")
    return [np.array(["" if cell is None else str(cell)[:200] for cell in cells])]


def _arrays(cells: list[bytes]) -> list[np.ndarray]:
    """Decode cells in NumPy's ``.npy`` format, which holds arrays and complex numbers."""
    pieces = []
    for (header, _), alike in groupby(cells, lambda cell: (cell[: cell.find(b"\n", 12) + 1], len(cell))):
        shape, fortran, dtype = _array_header(header)
        data = [cell[len(header) :] for cell in alike]
        if len(data[0]) != math.prod(shape) * dtype.itemsize:
            raise ValueError("an array is not as long as its header says")
        values = np.frombuffer(b"".join(data), dtype).reshape(len(data), *(shape[::-1] if fortran else shape))
        pieces.append(values.transpose(0, *range(len(shape), 0, -1)) if fortran else values)
    return pieces


def _array_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    stream = io.BytesIO(header)
    major, _ = npy.read_magic(stream)
    shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise _Unreadable("pickled, and never loaded")
    if dtype.kind not in "fiucbSU" or not dtype.itemsize:
        raise _Unreadable("neither numbers of one shape nor text")
    return shape, fortran, dtype
