"""Quote a command for the user's shell, and expand the wildcards that a Windows shell leaves alone."""

import glob
import os
import re
import shlex
from collections.abc import Iterable

from readoutd.files import on_windows

_BARE_ON_WINDOWS = re.compile(r"(--\w|[\w.\\/])[\w.:=+\\/-]*")
_EXPANDED_BY_POWERSHELL = re.compile(r"\$[\w{($?^:]|[`\"“”„]")


def command_line(words: Iterable[str]) -> str:
    """Join words so that the shell passes each on unchanged: sh, or on Windows both cmd and PowerShell."""
    return " ".join(map(_quoted_for_windows, words)) if on_windows() else shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    if _EXPANDED_BY_POWERSHELL.search(word):  # no quotes suit both shells, so this word is for PowerShell
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'  # a last backslash would escape the quote


def matching_files(pattern: str) -> list[str]:
    """The files that ``*`` and ``?`` match, in the order of their names. Brackets stand for themselves."""
    drive, rest = os.path.splitdrive(pattern)
    if "*" not in rest and "?" not in rest:
        return []
    found = glob.glob(drive + rest.replace("[", "[[]"))
    return sorted(filter(os.path.isfile, found), key=lambda name: (name.casefold(), name))
