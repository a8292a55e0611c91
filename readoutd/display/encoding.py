"""Print readably to a stream whose encoding lacks some characters, as a pipe on Windows does.

There is one rule. A symbol of readoutd's own notation is spelt in ASCII, so |0⟩ becomes ``|0>``. Any other character
is escaped by its number, as ``\\u03b1``, which keeps two names of a user's apart.
"""

import codecs
import io
import re
import sys
import threading
from contextlib import suppress
from typing import Any

_HANDLER = "readoutd.spell"
_PYTHONS_DEFAULTS = ("strict", "surrogateescape", "backslashreplace")
_SPELLINGS = {  # each symbol's spelling, and the place that it has in our sentences
    "⟩": (">", r"(?<=[\w}])."),
    "±": ("+/-", r"(?<!\w)."),
    "×": ("x", r"(?<!\S).(?!\S)"),
    "−": ("-", r"(?<!\w)."),
    "–": ("-", r"(?<!\w)."),
    "·": ("*", r".(?=cos|sin|phase|t·)|(?<=·t)."),
    "°": (" deg", r"(?<=\d).(?!\w)"),
    "…": ("...", r".(?!\w)"),
    "µ": ("u", r"(?<!\w).(?=[sVAW]\b)"),
    "μ": ("u", r"(?<!\w).(?=[sVAW]\b)"),
    "κ": ("kappa", r".(?=/2π)"),
    "π": ("pi", r"(?<=[/−]2)."),
    "₀": ("0", r"(?<=I).(?=, Q₀)|(?<=I₀, Q)."),
    "₁": ("1", r"(?<=I).(?=, Q₁)|(?<=I₁, Q)."),
}
_escaped = threading.Event()


def has_escaped() -> bool:
    """Whether a character has been escaped since the last call."""
    escaped = _escaped.is_set()
    _escaped.clear()
    return escaped


def encodable(text: str, encoding: str) -> str:
    """The text as a stream of this encoding will show it."""
    return text.encode(encoding, _HANDLER).decode(encoding, "replace")


def spell_on(stream: Any) -> None:
    """Make a text stream follow the rule. One that is no file, or has an error handler by choice, is left alone."""
    if isinstance(stream, io.TextIOWrapper) and stream.errors in _PYTHONS_DEFAULTS:
        with suppress(OSError, ValueError):  # it is closed
            stream.reconfigure(errors=_HANDLER)


def spell_on_standard_streams() -> None:
    """Make Python's own standard output and error follow the rule, unless they are in Unicode.

    Their encoding stays, and so does all text that they could write before.
    """
    for stream in (sys.__stdout__, sys.__stderr__):
        if not (getattr(stream, "encoding", None) or "utf").lower().startswith("utf"):
            spell_on(stream)


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, places = error.object, range(error.start, error.end)
    if all("\udc80" <= text[at] <= "\udcff" for at in places) and not error.encoding.startswith(("utf-16", "utf-32")):
        return codecs.lookup_error("surrogateescape")(error)  # the bytes of a file name that is not in this encoding
    return "".join(_spelling(text, at) for at in places), error.end


def _spelling(text: str, at: int) -> str:
    spelling, place = _SPELLINGS.get(text[at], (None, ""))
    if spelling and re.compile(place).match(text, at):
        return spelling
    _escaped.set()
    return ascii(text[at])[1:-1]


codecs.register_error(_HANDLER, _spell)
