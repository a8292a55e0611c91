"""Keep every model that may have labelled a shot, until the store is full; and say so before any goes."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence

from readoutd.daemon.store.folder import Folder
from readoutd.daemon.store.history import ModelChange, ModelHistory
from readoutd.daemon.store.journal import OFFERED, REMOVED, SERVES, Journal, JournalEntry, timestamp
from readoutd.daemon.store.model_files import ModelFiles
from readoutd.daemon.store.usage import StoreUsage, default_limit, is_nearly_full, room_warning

GRACE = 3600.0
"""Seconds for which nothing is removed from a store that starts far over its limit, as after a slip in that limit."""
_FAR_OVER = 1.25
_WARN_EVERY = 3600.0
_REMOVED_AT_ONCE = 1000  # so that no change of model waits long
_ALWAYS = {"always": True}

log = logging.getLogger(__name__)


class Retention:
    """Follows the histories, writes the journal, and decides which model files go.

    A candidate that surely never served goes when it is replaced. Every other model stays while there is room.
    ``usage`` is replaced, never changed, so any thread may read it.
    """

    def __init__(
        self, folder: Folder, files: ModelFiles, journal: Journal, limit: int | None, clock: Callable[[], float]
    ) -> None:
        self._folder, self._files, self._journal, self._clock = folder, files, journal, clock
        self.usage = StoreUsage(0, 0, default_limit(folder) if limit is None else limit, 0, None)
        self._unserved: dict[str, str] = {}  # the channel of each candidate that surely has not served
        self._warned_at: float | None = None
        self._grace_ends = 0.0

    def start(self, histories: Iterable[ModelHistory], needed: set[str]) -> None:
        """Order the files, and note what the journal lacks, after a kill or an earlier release. This writes nothing."""
        lacking: dict[tuple[str, ...], JournalEntry] = {}
        for history in histories:
            entries = _change_entries(history.channel, "", history.changes)
            if candidate := history.candidate:  # the shot loop may have served it before the history could say so
                entries.append(JournalEntry(timestamp(time.time()), OFFERED, candidate.model, history.channel))
            lacking |= {each[:4]: each for each in entries}
        last_used = dict.fromkeys(self._files, "")
        for entry in self._journal.entries():
            lacking.pop(entry[:4], None)
            _note_use(last_used, entry)
        for entry in lacking.values():
            _note_use(last_used, entry)
        self._journal.add(sorted(lacking.values()))
        self._files.sort(last_used)
        self._report(0)
        if self._files.size > _FAR_OVER * max(self.usage.limit, sum(map(self._files.size_of, needed))):
            self._grace_ends = self._clock() + GRACE
            log.warning("the model store is far over limits.store; removal begins in an hour", extra=_ALWAYS)

    def follow(self, before: ModelHistory, after: ModelHistory, new: set[str]) -> None:
        """Note the changes from one history of a channel to the next. ``new``: the models whose files came with it."""
        last = before.changes[-1] if before.changes else None
        first = max((place + 1 for place, each in enumerate(after.changes) if each is last), default=0)
        entries = _change_entries(after.channel, before.active or "", after.changes[first:])
        for entry in entries:
            self._unserved.pop(entry.model, None)
            self._files.mark_used(entry.after)
            self._files.mark_used(entry.model)
        self._journal.add(entries)
        if after.candidate and after.candidate.model in new - {each.model for each in entries}:
            self._unserved[after.candidate.model] = after.channel

    def keep_candidates(self) -> None:
        """Keep the present candidates as if they had served: a shot loop has died, and may not have told all."""
        now = timestamp(time.time())
        self._journal.add(JournalEntry(now, OFFERED, model, channel) for model, channel in self._unserved.items())
        for model in self._unserved:
            self._files.mark_used(model)
        self._unserved.clear()

    def tidy(self, needed: set[str]) -> None:
        """Write the journal, and remove what is to go. The ``needed`` models stay, whatever their size."""
        for model in self._unserved.keys() - needed:
            del self._unserved[model]
            self._files.remove(model)
        was_announced = is_nearly_full(self.usage.size, self.usage.limit)
        going = self._surplus(needed) if was_announced and self._clock() >= self._grace_ends else []
        self._journal.add(JournalEntry(timestamp(time.time()), REMOVED, model) for model in going)
        self._journal.flush()
        for model in going:
            log.warning(
                "removing model %s, the longest out of service, to keep the store within limits.store",
                model,
                extra=_ALWAYS,
            )
            self._files.remove(model)
        self._report(sum(model not in self._files for model in going))

    def _surplus(self, needed: set[str]) -> list[str]:
        going: list[str] = []
        excess = self._files.size - self.usage.limit
        for model in self._files:
            if excess <= 0 or len(going) == _REMOVED_AT_ONCE:
                break
            if model not in needed:
                going.append(model)
                excess -= self._files.size_of(model)
        return going

    def _report(self, removed: int) -> None:
        """Bring ``usage`` up to date. Its warning is logged when the store gets near its limit, and then hourly."""
        before, size, now = self.usage, self._files.size, self._clock()
        warning = room_warning(size, before.limit, before.removed + removed, self._folder)
        self.usage = StoreUsage(len(self._files), size, before.limit, before.removed + removed, warning)
        is_news = is_nearly_full(size, before.limit) and not is_nearly_full(before.size, before.limit)
        if warning and (is_news or self._warned_at is None or now - self._warned_at >= _WARN_EVERY):
            self._warned_at = now
            log.warning("%s", warning, extra=_ALWAYS)


def _note_use(last_used: dict[str, str], entry: tuple[str, ...]) -> None:
    """Move on the time of each model in ``last_used`` that an entry shows in service."""
    when, event, model, _, after = entry
    if event != REMOVED:
        for each in (model, after):
            if last_used.get(each, when) < when:
                last_used[each] = when


def _change_entries(channel: str, before: str, changes: Sequence[ModelChange]) -> list[JournalEntry]:
    replaced = [before, *(each.model for each in changes)]
    return [
        JournalEntry(timestamp(change.time), SERVES, change.model, channel, after)
        for change, after in zip(changes, replaced, strict=False)
    ]
