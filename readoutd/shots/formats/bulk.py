"""Parse many regular lines of a text table at once."""

import io
import re
import warnings

import numpy as np

from readoutd.shots.formats.cells import MISSING, compact_numbers
from readoutd.shots.formats.dialect import SPACES, Dialect, is_comment_or_total

LONGEST_TEXT = 64
"""Characters of a text cell that are kept."""
LARGE_TEXT = 2**21
"""From this many characters on, pandas is worth its import: it parses long numbers six times as fast as NumPy."""
_FEWEST_LINES = 200
"""For fewer lines, or far fewer than there are columns, pandas takes longer to set up than to parse."""

Cells = tuple[np.ndarray, np.ndarray]
"""Parsed rows: a matrix of the numeric columns, and one of the text columns."""

_COMMENT_LINE = re.compile(r"^#(?: .*)?\n", re.M)
_GAPS = sorted({spelling for gap in MISSING for spelling in (gap, gap.upper(), gap.title())} | {"NaN"})


class BulkParser:
    """Parses blocks of regular lines with NumPy, or with pandas once the text is large."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self.no_rows = (
            np.empty((0, len(dialect.numeric)), dialect.number_type),
            np.empty((0, len(dialect.textual)), str),
        )
        self._large = False
        self._types = dict.fromkeys(dialect.numeric, np.dtype(float)) | dict.fromkeys(dialect.textual, "category")
        self._commas = any(column.mark == "," for column in dialect.columns)
        types = (f"U{LONGEST_TEXT}" if column.kind == "U" else dialect.number_type for column in dialect.columns)
        self._record = np.dtype([("", each) for each in types]) if dialect.textual else dialect.number_type

    def parse(self, text: str, lines: int) -> Cells | None:
        """The cells of ``text``, which has ``lines`` lines; None if any line must be parsed cell by cell."""
        if lines * len(self._dialect.columns) > 2 * len(text):  # pandas would pad such short lines without bound
            return None if text.strip() else self.no_rows
        self._large |= len(text) >= LARGE_TEXT
        if "#" in text and '"' not in text:
            text = _COMMENT_LINE.sub("", text)
        tall = lines >= max(_FEWEST_LINES, len(self._dialect.columns) // 4)
        suits_pandas = self._large and tall and self._dialect.number_type.kind == "f"
        cells = self._with_pandas(text) if suits_pandas else self._with_numpy(text)
        if cells is None or not len(cells[0]):
            return None if text.strip() else self.no_rows
        leading_words = np.unique(cells[1][:, 0].astype("U9")).tolist() if self._dialect.textual[:1] == [0] else []
        return None if is_comment_or_total(leading_words) else cells

    def _with_pandas(self, text: str) -> Cells | None:
        import pandas as pd

        dialect = self._dialect
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if dialect.delimiter == SPACES else dialect.delimiter,
                decimal="," if self._commas else ".",
                header=None,
                dtype=self._types if dialect.textual else float,
                keep_default_na=False,
                na_values=_GAPS,
                skipinitialspace=True,
            )
        except ValueError:
            return None
        if frame.shape[1] != len(dialect.columns):
            return None
        numbers = (frame[dialect.numeric] if dialect.textual else frame).to_numpy()
        words = [np.empty((len(frame), 0), "U1")]
        for index in dialect.textual:
            spellings = np.array([*(str(word)[:LONGEST_TEXT] for word in frame[index].cat.categories), ""])
            words.append(spellings[frame[index].cat.codes.to_numpy(), None])
        # pandas pads a short row. With no number it is no row; between spaces, nothing shows which value it lacks.
        last = words[-1] == "" if dialect.columns[-1].kind == "U" else np.isnan(numbers[:, -1])
        empty = np.isnan(numbers[np.isnan(numbers[:, 0])]).all(axis=1)
        return None if empty.any() or (dialect.delimiter == SPACES and last.any()) else (numbers, np.hstack(words))

    def _with_numpy(self, text: str) -> Cells | None:
        dialect = self._dialect
        if self._commas and ("." in text or dialect.delimiter == ","):  # a point may then group thousands
            return None
        text = text.replace(",", ".") if self._commas else text
        if dialect.number_type.kind == "c" and "i" in text:  # as MATLAB writes them
            text = re.sub(r"i\b(?<=[\d.]i)", "j", compact_numbers(text) if " " in text else text)
        delimiter = None if dialect.delimiter == SPACES else dialect.delimiter
        try:
            with warnings.catch_warnings(action="ignore"):  # about lines without rows
                lines = text.split("\n")
                table = np.loadtxt(lines, self._record, comments=None, delimiter=delimiter, quotechar='"', ndmin=2)
        except ValueError:
            return None
        if not dialect.textual:
            return (table, np.empty((len(table), 0), "U1")) if table.shape[1] == len(dialect.columns) else None
        numbers, words = (np.hstack([table[f"f{at}"] for at in part]) for part in (dialect.numeric, dialect.textual))
        return numbers, words.astype(f"U{max(1, np.strings.str_len(words).max(initial=0))}")
