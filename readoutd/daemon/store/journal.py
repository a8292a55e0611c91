"""The store's journal: a line for each change of model on any channel, and for each model that is removed.

    2026-03-01T09:30:00.125Z serves 3fa9c1d2e7b0 q0 after 8982b84359a9
    2026-03-01T10:30:00.500Z offered 6cd10db0fb22 q0
    2026-05-12T17:00:00.000Z removed 8982b84359a9

A channel's history has only its last changes. This reaches further back, and tells a removed model from an unknown one.
Nothing is served from it, so a line that is cut short or damaged is skipped.
"""

import contextlib
import logging
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from readoutd.daemon.store.folder import Folder
from readoutd.wire.limits import MIB

FILE_LIMIT = 8 * MIB
"""The size at which the file takes the place of the one before it."""
SERVES, OFFERED, REMOVED = "serves", "offered", "removed"

_FILE, _OLD_FILE = "journal.log", "journal.old.log"
_WAITING_KEPT = 100_000
_LINE = re.compile(
    r"^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z) (serves|offered|removed) ([0-9a-f]{12})"
    r"(?: ([!-~]+))?(?: after ([0-9a-f]{12}))?\r?$",
    re.MULTILINE | re.ASCII,
)

log = logging.getLogger(__name__)


class JournalEntry(NamedTuple):
    """One line of the journal.

    time: as `timestamp` writes it, so that text order is time order.
    event: `SERVES`; `REMOVED`; or `OFFERED`, for a candidate that may have served just before a kill.
    after: the model that it replaced, or nothing.
    """

    time: str
    event: str
    model: str
    channel: str = ""
    after: str = ""

    def line(self) -> str:
        return " ".join(filter(None, (*self[:4], self.after and f"after {self.after}"))) + "\n"


def timestamp(seconds: float) -> str:
    """A Unix time as the journal has it: ISO 8601 in UTC, to the millisecond."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Journal:
    """Appends entries to the journal, and finds them again. Those that a full disk refuses wait in memory."""

    def __init__(self, folder: Folder, file_limit: int = FILE_LIMIT) -> None:
        self._folder, self._file_limit = folder, file_limit
        self._waiting: list[JournalEntry] = []
        self._may_be_cut = True  # whether the file may end within a line

    def add(self, entries: Iterable[JournalEntry]) -> None:
        """Take entries, which the next `flush` writes."""
        self._waiting.extend(entries)
        del self._waiting[:-_WAITING_KEPT]

    def flush(self) -> None:
        """Write the entries that wait. This never fails."""
        if not self._waiting:
            return
        try:
            size = self._folder.size(_FILE) or 0
            if size >= self._file_limit:
                self._folder.rename(_FILE, _OLD_FILE)
            start = "\n" if self._may_be_cut and 0 < size < self._file_limit else ""
            self._may_be_cut = True
            self._folder.append(_FILE, (start + "".join(each.line() for each in self._waiting)).encode())
        except OSError as error:
            log.warning("cannot write %s: %s", self._folder.describe(_FILE), error.strerror)
        else:
            self._waiting, self._may_be_cut = [], False

    def entries(self) -> Iterator[tuple[str, ...]]:
        """All entries, as plain tuples with the fields of `JournalEntry`."""
        return (line.groups("") for text in self._texts() for line in _LINE.finditer(text))

    def about(self, prefix: str) -> list[JournalEntry]:
        """The entries that name a model whose id starts with ``prefix``, oldest first."""
        found = set()
        for text in self._texts():
            place = -1
            while (place := text.find(f" {prefix}", place + 1)) >= 0:
                if line := _LINE.match(text, text.rfind("\n", 0, place) + 1):
                    found.add(JournalEntry(*line.groups("")))
        return sorted(each for each in found if each.model.startswith(prefix) or each.after.startswith(prefix))

    def _texts(self) -> Iterator[str]:
        for name in (_OLD_FILE, _FILE):
            with contextlib.suppress(OSError):
                yield self._folder.read(name).decode("latin-1")
        yield "".join(each.line() for each in self._waiting)
