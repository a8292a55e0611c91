"""Find a stored model by the start of its id, and say where and when it served, or why it is not there."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from readoutd.daemon.store.folder import DiskFiles
from readoutd.daemon.store.journal import OFFERED, REMOVED, SERVES, Journal, JournalEntry
from readoutd.daemon.store.model_files import ModelFiles
from readoutd.errors import DaemonError

_ID = re.compile("[0-9a-f]{4,12}")
_SPELLS_GIVEN = 200
_ADVICE = "give an id from an answer, or from `readoutd model list`"


@dataclass(frozen=True)
class ModelLookup:
    """Answers questions about the stored models. It writes nothing."""

    files: ModelFiles
    journal: Journal

    @classmethod
    def of_state_folder(cls, path: Path) -> "ModelLookup":
        """A lookup in a state folder, whether or not a daemon is using it."""
        try:
            if not (path / "format.json").is_file() and not (path / "models").is_dir():
                raise DaemonError(f"{path} is not a state folder, as it has no models/; give the daemon's --state")
            return cls(ModelFiles(folder := DiskFiles(path)), Journal(folder))
        except OSError as error:
            raise DaemonError(f"cannot read the state folder {path}: {error.strerror}") from error

    def resolve(self, given: str) -> str:
        """The id of the one model that starts so. Raises `DaemonError` if it is not stored.

        Removed models count too, so that the start of a removed model's id never gives another model.
        """
        if not _ID.fullmatch(prefix := given.lower()):
            raise DaemonError(f"there is no stored model {given!r}: an id is 4 to 12 hex digits; {_ADVICE}")
        found = {prefix} if len(prefix) == 12 else {model for model in self.files if model.startswith(prefix)}
        for model in found:
            self.files.measure(model)
        if prefix in self.files:
            return prefix
        entries = self.journal.about(prefix)
        found = {model for model in found if model in self.files}
        found |= {model for each in entries for model in (each.model, each.after) if model.startswith(prefix)}
        if not found:
            raise DaemonError(f"there is no stored model {given!r}, and no record that there ever was; {_ADVICE}")
        if len(found) > 1:
            raise DaemonError(f"{given!r} could be {' or '.join(sorted(found))}; give more of the id")
        if (model := found.pop()) not in self.files:
            raise DaemonError(_why_gone(model, entries))
        return model

    def pull(self, given: str) -> dict[str, Any]:
        """The result of the control request ``pull``: a model's id and file, and its latest spells of service."""
        model = self.resolve(given)
        spells = _spells(model, self.journal.about(model))
        return {"model": model, "content": self.files.read(model), "served": spells[-_SPELLS_GIVEN:]}


def _spells(model: str, entries: list[JournalEntry]) -> list[dict[str, str | None]]:
    """Each stretch for which a model served a channel, oldest first. An end that is not on record is None."""
    spells: list[dict[str, str | None]] = []
    running: dict[str, dict[str, str | None]] = {}
    for each in entries:
        if each.event == SERVES and each.after == model:
            if each.channel in running:
                running.pop(each.channel)["until"] = each.time
            else:
                spells.append({"channel": each.channel, "from": None, "until": each.time})
        if each.event == SERVES and each.model == model:
            running[each.channel] = {"channel": each.channel, "from": each.time, "until": None}
            spells.append(running[each.channel])
    return spells


def _why_gone(model: str, entries: list[JournalEntry]) -> str:
    removed = [each.time for each in entries if each.event == REMOVED]
    how = f"at {removed[-1]}, to keep the store within limits.store" if removed else "by hand or by an earlier release"
    service = ""
    if spells := _spells(model, entries):
        last = spells[-1]
        times = "".join(f" {end} {last[end]}" for end in ("from", "until") if last[end])
        service = f"; it last served channel {last['channel']}{times}"
    elif offered := [each for each in entries if each.event == OFFERED]:
        service = f"; it was a candidate of channel {offered[-1].channel}"
    return f"model {model} was removed {how}{service}; look for models/{model}.onnx in a backup of the state folder"
