"""Name the fix for the usual slips in a TOML file: the configuration, or a simulated device."""

import re

_SINGLE_QUOTES = "put a path with backslashes in single quotes"


def toml_advice(text: str, message: str, example: str) -> str:
    """The end of the error for a text that tomllib refused with ``message``, judged from the line that it names.

    ``example`` is a valid line with a value in quotes.
    """
    number = re.search(r"at line (\d+)", message)
    line = text.rstrip("\n").split("\n")[-1] if number is None else text.split("\n")[int(number[1]) - 1]
    if re.search("[“”‘’]", line):
        return f"; write plain quotes, as in {example}"
    if re.search(r"[^\S \t]", line):
        return "; that line has a no-break space or another invisible character, so type it again"
    if "\\" in line:
        return f"; {_SINGLE_QUOTES}"
    if re.search(r"=\s*[^\s\"'\[{][^#]*[A-Za-z]", line) and "overwrite" not in message:
        return f"; text and values with a unit need quotes, as in {example}, and true and false are in lower case"
    return ""


def refuse_escapes(path: str) -> None:
    r"""Raise `ValueError` for a path such as ``"data\traces.npy"``, in which TOML has read ``\t`` as a tab."""
    if re.search("[\b\t\n\f\r]", path):
        raise ValueError(f"{path!r} has a backslash that was read as a control character; {_SINGLE_QUOTES}")
