"""Print to the terminal: results to standard output, progress and remarks to standard error.

Users' text is never read as markup.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table as RichTable

from readoutd.display.encoding import encodable
from readoutd.display.tables import Table
from readoutd.progress import Progress


class _Console(Console):
    """A console that leaves a closed pipe to `command_streams`."""

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


out = _Console(markup=False, highlight=False, emoji=False)
err = _Console(markup=False, highlight=False, emoji=False, stderr=True)

_ASCII_HEAD = box.Box("    \n" * 2 + " -- \n" + "    \n" * 5, ascii=True)  # rich's own has bars, which look like kets

JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def show(line: str) -> None:
    """Print one line of the result, to standard output."""
    out.print(line, soft_wrap=True)


def say(line: str) -> None:
    """Print one line that is no result, to standard error: how a file was read, a warning, an error."""
    err.print(line, soft_wrap=True)


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False), flush=True)  # in ASCII, which every encoding keeps exact


class _SpeltTable(RichTable):
    """A table whose cells are measured as standard output will spell them, so that its columns line up."""

    def add_row(self, *cells: Any, **options: Any) -> None:
        super().add_row(*(encodable(cell, out.encoding) for cell in cells), **options)


def table(first: str, *others: str) -> RichTable:
    """An empty table with a column of names and then columns of figures."""
    result = _SpeltTable(
        box=_ASCII_HEAD if out.options.ascii_only else box.SIMPLE_HEAD, pad_edge=False, show_edge=False
    )
    result.add_column(encodable(first, out.encoding), overflow="fold")
    for heading in others:
        result.add_column(encodable(heading, out.encoding), justify="right", overflow="fold")
    return result


def print_table(content: Table) -> None:
    """Print a table of the result, and its notes."""
    drawn = table(*content.headings)
    for row in content.rows:
        drawn.add_row(*row)
    out.print(drawn)
    for note in content.notes:
        show(note)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error that shows only in a terminal and clears itself."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Bars(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False) as bars:
        task = bars.add_task("", total=None)
        yield lambda what, done, total: bars.update(task, description=what, completed=done, total=total)
