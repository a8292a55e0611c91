"""Parse one cell of a text table as a number, as a person, a spreadsheet, Python, NumPy or MATLAB writes it."""

import math
import re
import unicodedata

MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "n.a.", "<na>", "null", "none", "nil", "missing", "-", "--", "—", "–", "?", ".")
) | {"#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n"}

_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})(?=[-+]))?([-+]?{_UNSIGNED})\*?(?:[ij]|im)")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.])[ \t]*([-+])[ \t]*(?=-?[\d.,]+(?:[eE][-+]?\d+)?[ij]\b)")
THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
"""Whole numbers whose digits the mark may be grouping."""
_OTHER = {".": ",", ",": "."}
_LONGEST = 120


def tidy(cell: str) -> str:
    """The cell without the padding, quotes and invisible characters around it."""
    if not cell.isascii():
        cell = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", cell))
    return cell.strip().removeprefix('="').strip("\"'").strip()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def compact_numbers(line: str) -> str:
    """Rewrite ``1 + 2i`` as ``1+2i`` and drop a printed array's brackets, so that spaces can separate the cells."""
    line = _SPACED_COMPLEX.sub(r"\1", line) if "i" in line or "j" in line else line
    return line.replace("[", " ").replace("]", " ") if line.lstrip().startswith("[") or line.endswith("]") else line


def parse_number(cell: str, mark: str = "") -> float | complex | None:
    """The value of a `tidy` cell: NaN if it is missing, None if it is not a number.

    ``mark`` is the decimal mark of its column.
    """
    if is_missing(cell):
        return math.nan
    if len(cell) > _LONGEST:
        return None
    if mark != "," and _REAL.fullmatch(cell):
        return float(cell)
    text = cell.lower().replace("−", "-").replace("–", "-")
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)  # Fortran's exponent
    text = re.sub(r"^np\.\w+\((.*)\)$", r"\1", text).strip("[] ")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[ '’]", "", text)
    if _REAL.fullmatch(real := _with_point(text, mark)):
        return float(real)
    text = text.strip("()").replace(" ", "").replace("+-", "-").replace(",", ".")
    match = _COMPLEX.fullmatch(text)
    return complex(float(match[1] or 0), float(match[2])) if match else None


def decimal_mark(cell: str) -> str:
    """A number's decimal mark, "." or ","; empty if it has none, or is ambiguous like ``1,234``."""
    marks = re.findall(r"[.,]", cell)
    return "" if not marks or THOUSANDS[marks[-1]].fullmatch(cell) else marks[-1]


def _with_point(text: str, mark: str) -> str:
    mark = decimal_mark(text) or mark
    if not mark:
        repeated = next((each for each in ".," if text.count(each) > 1), "")
        return text.replace(repeated, "") if repeated else text.replace(",", ".")
    whole, found, fraction = text.partition(mark)
    if THOUSANDS[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    return f"{whole}.{fraction}" if found else whole
