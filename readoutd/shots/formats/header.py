"""Find the names of a text table's columns among the titles, comments and units above its rows."""

import re
from dataclasses import dataclass

from readoutd.errors import DataError
from readoutd.shots.formats.cells import parse_number, tidy
from readoutd.shots.names import is_known

_LEAD_IN = re.compile(r"^\s*(?:columns?|fields|format|header|names|variables)\s*[:=]\s*", re.I)
_SPACED_NAME = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]{0,40}[)\]])?')
_NUMBERED_NAME = re.compile(
    r"^\s*col(?:umn)?\.?\s*(\d{1,6})\s*[:=-][ \t]*(?:\n(?:.*\n){0,5}?[ \t]*name:)?[ \t]*(\S.*)$", re.I | re.M
)
_UNIT = re.compile(
    r"[(\[]?(?:units?|[mnuµμ]?[vs]|volts?|rad(?:ians?)?|deg|a\.? ?u\.?|arb.*|adc.*|[kmg]?hz|-|)[)\]]?", re.I
)


@dataclass(frozen=True)
class Header:
    """The names and units of a table's columns. ``line`` is the position of the line with the names."""

    line: int
    names: list[str]
    units: list[str]


def find_header(
    above: list[tuple[int, list[str]]], comments: list[tuple[int, str]], lines: list[str], width: int, delimiter: str
) -> Header | None:
    """Find the header: the line with a name for each column that has the most well-known names.

    ``above`` are the rows above the data. A comment can be the header only if it has some well-known names.
    """
    rows = [
        (line, names) for line, cells in above[-100:] if (names := _column_names(cells, lines[line], width, delimiter))
    ]
    units = next((names for _, names in rows if len(names) == width and all(map(_UNIT.fullmatch, names))), None)
    rows = [(line, names) for line, names in rows if names is not units and not _has_values(names)]
    noted = [(line, _column_names([], _LEAD_IN.sub("", text), width, delimiter)) for line, text in comments[-100:]]
    noted += [(comments[-1][0], _numbered_names(comments, width))] if comments else []
    noted = [(line, names) for line, names in noted if names and 2 * _count_known(names) >= min(len(names), 4)]
    if not rows and not noted:
        _refuse_wrong_width(above, width)
        return None
    line, names = max(noted + rows, key=lambda row: (_count_known(row[1]), row in rows, sum(map(bool, row[1])), row[0]))
    if len(set(names)) < len(names):
        names = _with_second_row(names, [other for at, other in rows if abs(at - line) == 1])
    return Header(line, names, (units or []) + [""] * (len(names) - len(units or [])))


def _count_known(names: list[str]) -> int:
    return sum(is_known(name) for name in names[:64])


def _has_values(names: list[str]) -> bool:
    """Whether a line is a setting such as ``shots,1000``, or a damaged first row, and not a line of names."""
    numbers = [name for name in names if name and parse_number(name) is not None]
    return bool(numbers) and len(names) < 8 and (2 * len(numbers) >= len(names) or not _count_known(names))


def _column_names(cells: list[str], text: str, width: int, delimiter: str) -> list[str]:
    """A line's names, split by the table's delimiter or another; empty unless there is one for each column."""
    attempts = [cells] if cells else []
    if not cells or delimiter in " \t" or len(cells) == 1:
        attempts += [text.split(each) for each in (delimiter, "\t", ",", ";") if each != " "]
        attempts += [re.split(r"\s{2,}", text.strip()), _SPACED_NAME.findall(text)]
    for attempt in attempts:
        names = [tidy(name) for name in attempt]
        while len(names) > width and not names[-1]:
            names.pop()
        split_title = attempt is not cells and cells and not _count_known(names)
        if len(names) == width and not split_title and 2 * sum(map(bool, names)) >= width - 1:
            return names
    if cells and _count_known(cells) >= 2:
        if len(cells) == width - 1:  # R and pandas give the index no heading; or each row ends with a delimiter
            return cells
        if len(cells) > width and delimiter != " ":  # the rows leave their last, empty cells out
            return cells
    return []


def _numbered_names(comments: list[tuple[int, str]], width: int) -> list[str]:
    """Names from comments such as ``Column 1: I``."""
    found = _NUMBERED_NAME.findall("\n".join(text[:200] for _, text in comments[-2000:]))
    numbers = [int(number) for number, _ in found]
    return [tidy(name) for _, name in found] if numbers in (list(range(width)), list(range(1, width + 1))) else []


def _with_second_row(names: list[str], neighbours: list[list[str]]) -> list[str]:
    """Join a header of two rows, such as ``ground,,excited,`` above ``I,Q,I,Q``.

    A heading also applies to the empty cells to its right.
    """
    for others in neighbours:
        if len(others) == len(names):
            spread = [next(filter(None, others[index::-1]), "") for index in range(min(len(others), 1000))]
            return [f"{name} {other}".strip() for name, other in zip(names, spread + others[1000:], strict=True)]
    return names


def _refuse_wrong_width(above: list[tuple[int, list[str]]], width: int) -> None:
    for line, cells in above[-1:]:
        if len(cells) > 1 and _count_known(cells) == len(cells):
            raise DataError(
                f"line {line + 1:,} names {len(cells)} columns, but the rows have {width}; if commas both part the "
                "cells and mark decimals, save it with semicolons, and otherwise mend the header"
            )
