"""Collect the rows of a text table whose dialect is known."""

import math
import re

import numpy as np

from readoutd.errors import DataError
from readoutd.shots.formats.bulk import LONGEST_TEXT, BulkParser, Cells
from readoutd.shots.formats.cells import is_missing, parse_number
from readoutd.shots.formats.dialect import SPACES, Dialect, is_comment_or_total, split_rows
from readoutd.shots.formats.truncation import TAIL_LINES, refuse_cut_off
from readoutd.shots.names import is_known
from readoutd.shots.storage import Storage

_FEW_LINES = 32
_TAIL_CELLS = 2**16
_PADDING_BYTES = 200
"""Bytes that an absent cell takes from the file's allowance, as each is parsed like one that is there."""


class TextTable:
    """The parsed rows of a text table. `add` the lines in blocks, then call `finish`.

    A cell that is not a number is an error only if its column is used.
    """

    def __init__(self, dialect: Dialect, storage: Storage) -> None:
        self._dialect, self._storage, self._bulk = dialect, storage, BulkParser(dialect)
        parts = dialect.numeric, dialect.textual
        self._place = {index: place for part in parts for place, index in enumerate(part)}
        self._pieces: list[Cells] = [self._bulk.no_rows]
        self._numbers = self._pieces[0][0]
        self._bad_cells: dict[int, str] = {}
        self._skipped_lines: list[int] = []
        self._line = dialect.start
        self._tail: list[str] = []
        self._line_end = True

    def __len__(self) -> int:
        return len(self._numbers)

    def add(self, block: str) -> None:
        """Parse the next block of whole lines."""
        if "\0" in block or "\x1a" in block:  # padding after a word, and DOS's mark for the end of a file
            block = re.sub(r"(?<=[^\d\0\n.,;])\0{1,64}(?=[\t,;|\"\n])|\x1a", "", block)
        if "\0" in block:
            line = self._line + block.count("\n", 0, block.index("\0")) + 1
            raise DataError(f"the file is cut off or damaged on line {line:,}, which has zero bytes; copy it again")
        self._line_end = block.endswith("\n")
        block = block if self._line_end else block + "\n"
        self._line += self._parse(block, self._line)
        kept = max(3, min(TAIL_LINES, _TAIL_CELLS // len(self._dialect.columns)))
        self._tail = [*self._tail, *block.rsplit("\n", kept + 1)[-kept - 1 : -1]][-kept:]

    def finish(self) -> list[str]:
        """Check that the file is not cut off, and join the blocks. Returns remarks for the user."""
        refuse_cut_off(self._tail, self._line - len(self._tail), self._dialect, line_end=self._line_end)
        self._numbers = np.concatenate([numbers for numbers, _ in self._pieces])
        self._pieces = [(self._numbers[:0], words) for _, words in self._pieces]
        if not self._skipped_lines:
            return []
        others = f", as were {len(self._skipped_lines) - 1:,} more" if len(self._skipped_lines) > 1 else ""
        return [f"line {self._skipped_lines[0]:,} is no row of the table and was passed over{others}"]

    def blank_columns(self) -> set[int]:
        """The numeric columns with nothing in them, such as the one after a delimiter that ends each line."""
        suspects = np.flatnonzero(np.isnan(self._numbers[:1]).all(axis=0))
        blank = suspects[np.isnan(self._numbers[:, suspects]).all(axis=0)]
        return {self._dialect.numeric[place] for place in blank} - set(self._bad_cells)

    def column(self, index: int) -> np.ndarray:
        if self._dialect.columns[index].kind == "U":
            return np.concatenate([words[:, self._place[index]] for _, words in self._pieces])
        return self.matrix([index])[:, 0]

    def matrix(self, indices: list[int]) -> np.ndarray:
        """The numeric columns at ``indices``, as ``[rows, columns]``. Raises `DataError` if one has a bad cell."""
        if faults := [self._bad_cells[index] for index in indices if index in self._bad_cells]:
            raise DataError(f"{faults[0]}; mend that cell, or leave it empty to drop its row")
        places = [self._place[index] for index in indices]
        adjacent = places[-1] - places[0] == len(places) - 1
        values = self._numbers[:, places[0] : places[-1] + 1] if adjacent else self._numbers[:, places]
        return values if self.dtype(*indices).kind == "c" else values.real

    def dtype(self, *indices: int) -> np.dtype:
        """The common type of these columns: str, complex or float.

        ``numpy.savetxt`` writes the states beside complex shots as complex too, so the values decide.
        """
        if any(self._dialect.columns[index].kind == "U" for index in indices):
            return np.dtype(str)
        places = [self._place[index] for index in indices if self._dialect.columns[index].kind == "c"]
        return np.dtype(complex if any(self._numbers[:, place].imag.any() for place in places) else float)

    def _parse(self, text: str, first: int) -> int:
        """Parse lines in bulk, halving a block that fails until it is short. Returns the number of lines."""
        count = int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))  # str.count is slower
        cells = self._bulk.parse(text, count)
        if cells is None and count > _FEW_LINES:
            half = text.index("\n", len(text) // 2) + 1
            if half < len(text) and not text.count('"', 0, half) % 2:
                return (done := self._parse(text[:half], first)) + self._parse(text[half:], first + done)
        self._pieces.append(cells or self._parse_cells(text.split("\n")[:-1], first))
        return count

    def _parse_cells(self, lines: list[str], first: int) -> Cells:
        dialect = self._dialect
        rows = [(line + 1, cells) for line, cells in split_rows(lines, dialect.delimiter, first)]
        rows = [(line, self._padded(line, cells)) for line, cells in rows if self._is_row(line, cells)]
        numbers = [[self._number(line, index, cells[index]) for index in dialect.numeric] for line, cells in rows]
        words = [[cells[index][:LONGEST_TEXT] for index in dialect.textual] for _, cells in rows]
        return (
            np.array(numbers, dialect.number_type).reshape(len(rows), len(dialect.numeric)),
            np.array(words, str).reshape(len(rows), len(dialect.textual)),
        )

    def _is_row(self, line: int, cells: list[str]) -> bool:
        """Whether a line is a data row, and not a repeated header, a total or a line of words."""
        dialect = self._dialect
        given = [cell for cell in cells if not is_missing(cell)]
        words = [cell for cell in given if parse_number(cell) is None]
        in_place = len(cells) >= len(dialect.columns) and len(words) <= len(dialect.textual)
        prose = len(words) == len(given) or (dialect.delimiter == SPACES and 2 * len(words) > len(given))
        lone = len(dialect.columns) == 1 == len(cells) and cells != dialect.names  # a bad cell, which must not slip by
        if not is_comment_or_total(cells[:1]) and (not words or in_place or not prose or lone):
            return True
        if given != [name for name in dialect.names or () if name]:
            if len(words) > 1 and all(map(is_known, words)):
                raise DataError(f"line {line:,} begins a table with other columns; save each table in its own file")
            self._skipped_lines.append(line)
        return False

    def _padded(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._dialect.columns)
        if any(cells[width:]):
            raise DataError(f"line {line:,} has {len(cells):,} cells, but the table has {width:,} columns; mend it")
        if len(cells) >= width:
            return cells
        self._storage.claim("the table", _PADDING_BYTES * (width - len(cells)))
        if self._dialect.delimiter == SPACES:  # nothing shows which of its values is absent
            return [""] * width
        return cells + [""] * (width - len(cells))

    def _number(self, line: int, index: int, cell: str) -> float | complex:
        column = self._dialect.columns[index]
        value = parse_number(cell, column.mark)
        if value is None or (isinstance(value, complex) and column.kind != "c"):
            fault = f"line {line:,} has {cell[:40]!r} in column {index + 1}, which holds numbers"
            self._bad_cells.setdefault(index, fault)
            return math.nan
        return value
