"""Tell a text table that was cut off from one that merely lacks its last line end."""

import re

from readoutd.errors import DataError
from readoutd.shots.formats.cells import is_missing, parse_number
from readoutd.shots.formats.dialect import Dialect, is_comment_or_total, split_rows

TAIL_LINES = 100
"""The last row is compared with this many above it."""


def refuse_cut_off(lines: list[str], first: int, dialect: Dialect, *, line_end: bool) -> None:
    """Raise `DataError` if the table ends in the middle of a row.

    ``lines`` are the table's last, from position ``first``; ``line_end`` says whether the file ends with one.
    """
    rows = list(split_rows(lines, dialect.delimiter, first))
    if len(rows) < 2:
        return
    (line, last), above = rows[-1], [cells for _, cells in rows[:-1]]
    unfinished = not line_end and line == first + len(lines) - 1
    if _is_remark(last, above):
        return
    short = len(last) < min(len(cells) for cells in above[-20:])
    column = [cells[len(last) - 1] for cells in above if len(cells) >= len(last)]
    if short or (unfinished and (lines[-1].count('"') % 2 or _is_cut_cell(last[-1], column))):
        raise DataError(f"the file is cut off on line {line + 1:,}, in mid-row; copy it again, or delete that line")


def _is_remark(last: list[str], above: list[list[str]]) -> bool:
    """Whether the last line is a total, or words such as ``1000 rows written``.

    Words count as a remark if no cell above them in their column begins the same way.
    """

    def foreign(index: int, cell: str) -> bool:
        column = [cells[index] for cells in above if index < len(cells)]
        wordy = parse_number(cell) is None and re.search(r"[^-+(\d\s.,eE]", cell)
        return bool(wordy) and not any(other[:2] == cell[:2] or other.startswith(cell) for other in column)

    return is_comment_or_total(last[:1]) or any(foreign(index, cell) for index, cell in enumerate(last[:2]))


def _is_cut_cell(cell: str, above: list[str]) -> bool:
    """Whether a cell looks cut off: it lacks digits or an ending that the cells above it all have."""
    if not above or not all(above):
        return False
    if cell in ("", "-", "+"):
        return True
    if parse_number(above[-1]) is None:
        return cell not in above and any(other.startswith(cell) for other in above) and len(set(above)) < 10
    endings = ("j", "i", ")")
    if parse_number(cell) is None or (above[-1].endswith(endings) and cell[-1] != above[-1][-1]):
        return True
    own, *others = (len(re.sub(r"^[^.,]*", "", each)) for each in (cell, *above))  # from the decimal mark on
    slack = 0 if len(set(others)) == 1 else 3
    return len(above) >= 20 and not is_missing(cell) and own < min(others) - slack
