"""Tables and sections of plain text, which the terminal, the HTML report and Jupyter each lay out in their way."""

from collections.abc import Sequence
from dataclasses import dataclass

from readoutd.labels import LABEL_NAMES, Confusion


@dataclass(frozen=True)
class Table:
    """A table of plain text. A note begins with the mark of the cells that it is about."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A part of a result: sentences, a table, and the key of its picture among the result's figures."""

    title: str = ""
    sentences: Sequence[str] = ()
    table: Table | None = None
    figure: str | None = None


def shown_labels(confusion: Confusion) -> dict[int, str]:
    """The columns of a confusion matrix that are worth showing, with their names: 0, 1, and any label that came."""
    totals = confusion.counts.sum(axis=0)
    return {column: name for column, name in enumerate(LABEL_NAMES.values()) if totals[column] or column < 2}


def confusion_table(confusion: Confusion) -> Table:
    """Shots by prepared state and label, as counts and as shares of the prepared state."""
    columns = shown_labels(confusion)
    rows = [
        (f"|{state}⟩", *(f"{row[column]:,} ({row[column] / row.sum():.2%})" for column in columns))
        for state, row in enumerate(confusion.counts)
        if row.any()
    ]
    return Table(("prepared", *(f"label {name}" for name in columns.values())), rows)
