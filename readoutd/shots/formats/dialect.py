"""Work out from the top of a text table how it is written: its delimiter, its columns, and where the rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from readoutd.errors import DataError
from readoutd.shots.formats.cells import THOUSANDS, compact_numbers, decimal_mark, is_missing, parse_number, tidy
from readoutd.shots.formats.header import find_header
from readoutd.shots.names import is_known

SPACES = " "
DELIMITERS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars", SPACES: "spaces"}
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV\b|VALUE!|DIV/0!|NUM!|REF!)|%|//|!)+')
MAX_COLUMNS = 2**20
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|mean|average|avg|std|stdev|median|min|max)\b(?!_)", re.I)
_SAMPLE_CELLS = 6000
_INSPECTED_COLUMNS = 1000
"""Of a wider table, this many columns at each end are inspected, and those between are taken to be like the rest."""

Row = tuple[int, list[str]]
"""A line's position in the file, from 0, and its cells."""


@dataclass(frozen=True)
class Column:
    """The type of one column of a text table.

    ``kind`` is NumPy's: "f", "c", or "U" for text. ``mark`` is the decimal mark, where the first rows show it.
    """

    kind: str
    mark: str = ""


@dataclass(frozen=True)
class Dialect:
    """How a text table is written: its delimiter, columns, header and first row.

    ``names`` is None without a header. ``start`` is the position of the first row's line. ``comments`` are those above
    a table without a header, which may name its rows.
    """

    delimiter: str
    columns: list[Column]
    names: list[str] | None
    units: list[str]
    start: int
    comments: list[tuple[int, str]] = field(default_factory=list)

    @cached_property
    def numeric(self) -> list[int]:
        """The indices of the columns of numbers."""
        return [index for index, column in enumerate(self.columns) if column.kind != "U"]

    @cached_property
    def textual(self) -> list[int]:
        """The indices of the columns of text."""
        return [index for index, column in enumerate(self.columns) if column.kind == "U"]

    @cached_property
    def number_type(self) -> np.dtype:
        return np.dtype(complex if any(column.kind == "c" for column in self.columns) else float)


def is_comment_or_total(first_cells: list[str]) -> bool:
    """Whether any of these cells begins a comment, or a spreadsheet's total."""
    return any(COMMENT.match(cell) or _SUMMARY.match(cell) for cell in first_cells)


def split_rows(lines: Iterable[str], delimiter: str, first: int = 0) -> Iterator[Row]:
    """Split lines into cells, skipping empty rows and comments.

    ``first`` is the position of the first line in the file. A quoted cell may run over several lines.
    """
    kept = (_for_csv("" if COMMENT.match(line) else line, delimiter) + "\n" for line in lines)
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    position = first
    try:
        for cells in reader:
            cells = [tidy(cell) for cell in cells]
            if any(cells) or len(cells) == 1:  # a lone "" is how pandas writes a missing value
                yield position, cells
            position = first + reader.line_num
    except csv.Error as error:
        raise DataError(f"line {position + 1:,} has an unclosed quote or an overlong cell; mend it") from error


def _for_csv(line: str, delimiter: str) -> str:
    line = re.sub(r"\s#\s.*", "", line) if "#" in line and '"' not in line else line
    if not line.strip():
        return ""
    return " ".join(compact_numbers(line).split()) if delimiter == SPACES else line


def find_dialect(lines: list[str]) -> Dialect:
    """Infer a table's dialect from the first lines of its file."""
    for position, line in enumerate(lines[:200]):
        if re.fullmatch(r"\s*1\.0+e[-+]\d+ \*\s*", line):
            raise DataError(f"line {position + 1} is the common factor of a MATLAB display; save with writematrix")
    delimiter = _find_delimiter(lines)
    rows = list(split_rows(lines, delimiter))
    sample = _sample([row for row in rows if _numbers(row[1][:50])])
    if not sample:
        raise DataError(
            "it has no rows of numbers; readoutd reads NumPy, HDF5, netCDF and MATLAB files and text tables"
        )
    columns = _columns(sample)
    first = _first_row(rows, columns)
    if _counts_columns(rows[first][1], sample):
        return Dialect(delimiter, columns, None, [], rows[first][0] + 1)
    marked = [(line, COMMENT.match(text)) for line, text in enumerate(lines[: rows[first][0]])]
    comments = [(line, lines[line][mark.end() :]) for line, mark in marked if mark]
    header = find_header(rows[:first], comments, lines, len(columns), delimiter)
    # Rows with gaps or bad cells count from the very first, or alternating states would swap.
    if header is None:
        while first and _is_damaged_row(rows[first - 1][1], columns):
            first -= 1
        return Dialect(delimiter, columns, None, [], rows[first][0], comments)
    below = [(line, cells) for line, cells in rows[:first] if line > header.line]
    damaged = (line for line, cells in below if _numbers(cells) or {cell.lower() for cell in cells} <= {"nan", ""})
    columns += [Column("f")] * (len(header.names) - len(columns))
    return Dialect(delimiter, columns, header.names, header.units, next(damaged, rows[first][0]))


def _columns(sample: list[Row]) -> list[Column]:
    """The type of each column, from sample rows.

    The table is as wide as its widest usual row: spreadsheets leave out the empty cells at a row's end.
    """
    lengths = Counter(len(cells) for _, cells in sample)
    usual = [length for length, count in lengths.items() if count > 2 and 4 * count >= len(sample)]
    width = max(usual, default=lengths.most_common(1)[0][0])
    if width > MAX_COLUMNS:
        raise DataError(f"it has {width:,} columns, over the limit of {MAX_COLUMNS:,}; save it with numpy.save")
    columns: list[Column] = []
    for index in range(width):
        inspected = not _INSPECTED_COLUMNS <= index < width - _INSPECTED_COLUMNS
        cells = [(line, row[index]) for line, row in sample if len(row) == width] if inspected else []
        columns.append(_column(cells) if inspected else columns[-1])
    return columns


def _is_damaged_row(cells: list[str], columns: list[Column]) -> bool:
    """Whether a line is a row with gaps or one bad cell, and not a title or a setting."""
    wrong = [cell for cell, column in zip(cells, columns, strict=False) if column.kind != "U" and _names([cell])]
    if len(cells) != len(columns) or len(wrong) > 1:
        return False
    return not wrong or len(_numbers(cells)) >= 2 or (bool(_numbers(cells)) and bool(re.search(r"\d", wrong[0])))


def _sample(rows: list[Row]) -> list[Row]:
    """The last rows, which are furthest from any preamble, within a budget of cells."""
    return rows[-max(4, _SAMPLE_CELLS // len(rows[-1][1])) :] if rows else []


def _numbers(cells: list[str]) -> list[str]:
    return [cell for cell in cells if not is_missing(cell) and parse_number(cell) is not None]


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most digits in valid numbers, and then the most regular rows."""
    tail = [line[:2000] for line in lines if re.search(r"\d", line) and not COMMENT.match(line)][-40:]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [cells[:40] for line in tail for _, cells in split_rows([line], delimiter)]
        digits = sum(len(re.findall(r"\d", cell)) for cells in rows for cell in _numbers(cells))
        gappy = delimiter == "\t" and any("\t\t" in line for line in tail)  # tabs that only align the columns
        return digits, -len({len(cells) for cells in rows}) if gappy else -1

    present = [each for each in DELIMITERS if each == SPACES or sum(each in line for line in tail) > len(tail) / 2]
    best = max(present, key=score)
    if best == "," and _is_one_column(lines, tail):
        return SPACES
    return best


def _is_one_column(lines: list[str], tail: list[str]) -> bool:
    """Whether lines like ``0,012`` have a decimal comma: by their heading, or else by a zero after a comma."""
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in tail[1:]):
        return False
    headings = [line for line in lines[:50] if line.strip() and not re.match(r"\s*[-+]?\d", line)]
    if headings and is_known(headings[-1].partition(",")[0]):
        return "," not in headings[-1]
    return any(re.search(r",0\d", line) for line in lines)


def _column(cells: list[tuple[int, str]]) -> Column:
    given = [(line, cell) for line, cell in cells if not is_missing(cell)]
    numbers = [(line, cell, value) for line, cell in given if (value := parse_number(cell)) is not None]
    if given and 2 * len(numbers) <= len(given):
        return Column("U")
    marks = Counter(mark for _, cell, _ in numbers if (mark := decimal_mark(cell)))
    if not marks:
        _refuse_thousands([(line, cell) for line, cell, _ in numbers])
    kind = "c" if any(isinstance(value, complex) for *_, value in numbers) else "f"
    return Column(kind, marks.most_common(1)[0][0] if marks else "")


def _refuse_thousands(numbers: list[tuple[int, str]]) -> None:
    """Raise if a column has both ``987`` and ``1,234``, whose comma may mark either decimals or thousands."""
    if any(re.fullmatch(r"[-+]?\d{3}", cell) for _, cell in numbers):
        for line, cell in numbers:
            if any(pattern.fullmatch(cell) for pattern in THOUSANDS.values()):
                raise DataError(
                    f"{cell!r} on line {line + 1:,} may have a decimal mark or a thousands separator; "
                    "save the table without thousands separators"
                )


def _fits(cells: list[str], columns: list[Column]) -> bool:
    """Whether a row has numbers in all the table's numeric columns."""
    if len(cells) < len(columns) or any(cells[len(columns) :]):
        return False
    numeric = [cell for cell, column in zip(cells[:200], columns, strict=False) if column.kind != "U"]
    return all(parse_number(cell) is not None for cell in numeric) and bool(_numbers(numeric))


def _first_row(rows: list[Row], columns: list[Column]) -> int:
    """The index of the first data row, skipping numeric settings in a preamble above the header."""
    fitting = (index for index, (_, cells) in enumerate(rows) if _fits(cells, columns))
    first = next(fitting, None)
    if first is None:
        raise DataError("its rows differ too much to be a table; give every row the same columns")
    for index in (first, *(next(fitting, first) for _ in range(20))):
        named_above = any(len(_names(cells)) == len(columns) for _, cells in rows[:index])
        if named_above or all(_numbers(cells) or not _names(cells) for _, cells in rows[index : index + 4]):
            return index
    return first


def _names(cells: list[str]) -> list[str]:
    return [cell for cell in cells if parse_number(cell) is None]


def _counts_columns(cells: list[str], sample: list[Row]) -> bool:
    """Whether a row is the header 0, 1, 2, ... that pandas writes for columns without names."""
    numbers = cells[1:] if cells[0] == "" else cells
    fractions = all(any(re.search(r"[.,]", cell) for cell in row) for _, row in sample[1:])
    return numbers == [str(index) for index in range(len(numbers))] and (cells[0] == "" or fractions)
