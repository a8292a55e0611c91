"""The model store.

    format.json                the folder's format version
    models/<id>.onnx           never changed; the name is the checksum
    descriptions/<id>.json     the `ShotDescription` of a model whose file has none
    channels/<name>.json       a channel's `ModelHistory`; replacing it is what makes a change
    channels/<name>.json.copy  the same again, for when the first is damaged
    journal.log                the `Journal` of changes and removals, and journal.old.log before it

A model is written before the history that names it, and never removed while one needs it. So the folder is whole
wherever the daemon is killed. `Retention` decides how long the other models stay.
"""

import contextlib
import json
import logging
import re
import time
from collections.abc import Callable

from pydantic import ValidationError

from readoutd.daemon.store.folder import Folder
from readoutd.daemon.store.history import FORMAT_VERSION, ModelHistory
from readoutd.daemon.store.journal import Journal
from readoutd.daemon.store.lookup import ModelLookup
from readoutd.daemon.store.model_files import ModelFiles
from readoutd.daemon.store.retention import Retention
from readoutd.daemon.store.usage import StoreUsage
from readoutd.errors import DaemonError
from readoutd.files import encoding_of

_FORMAT = "format.json"
_COPY = ".copy"
_PARTIAL = re.compile(r".*/\.[0-9a-f]+\.partial")

log = logging.getLogger(__name__)


class ModelStore:
    """The model files and the channels' histories in a `Folder`.

    Its calls wait for the disk, and are for one thread at a time. Any thread may use ``histories``, ``usage``, `has`
    and `description`.
    """

    def __init__(
        self, folder: Folder, keep: int, limit: int | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._folder, self.keep = folder, keep
        self._has_format = self._check_format()
        self.histories: dict[str, ModelHistory] = {}
        files = folder.names("channels")
        for name in sorted({file.removesuffix(_COPY) for file in files if file.endswith((".json", ".json" + _COPY))}):
            if history := self._read_history(name) or self._read_history(name + _COPY):
                self.histories[history.channel] = history
        for name in filter(_PARTIAL.fullmatch, files + folder.names("models") + folder.names("descriptions")):
            folder.remove(name)
        with contextlib.suppress(OSError):  # a folder that cannot be written to can still be served from
            self._write_format()
        # For each channel, what its history needs: on disk, and in memory, which is ahead after a write that failed.
        self._needed_on_disk = {name: history.needed_models(keep) for name, history in self.histories.items()}
        self._needed_in_memory = dict(self._needed_on_disk)
        self._files, journal = ModelFiles(folder), Journal(folder)
        self.lookup = ModelLookup(self._files, journal)
        self._retention = Retention(folder, self._files, journal, limit, clock)
        self._retention.start(self.histories.values(), self._needed())

    @property
    def usage(self) -> StoreUsage:
        return self._retention.usage

    def history(self, channel: str) -> ModelHistory:
        """A channel's history, which is empty if none is stored."""
        return self.histories.get(channel) or ModelHistory(channel=channel)

    def has(self, model: str) -> bool:
        """Whether the file of the model with this id is kept."""
        return model in self._files

    def read(self, model: str) -> bytes:
        """The file of the model with this id. Raises `ModelError` if it is unreadable or damaged."""
        return self._files.read(model)

    def save(self, history: ModelHistory, models: dict[str, bytes] | None = None) -> None:
        """Replace a channel's history, with the files of the models that are new in it, or raise and change nothing."""
        name = _history_file(history.channel)
        absent = {key for key in ("unconfirmed", "drift") if getattr(history, key) is None}
        text = history.model_dump_json(indent=1, exclude=absent).encode()
        new = {model for model in models or () if model not in self._files}
        try:
            self._write_format()
            for model, content in (models or {}).items():
                self._files.write(model, content)
            self._folder.write(name, text)
        except OSError as error:
            for model in new - self._needed():
                self._files.remove(model)
            raise DaemonError(
                f"cannot write {error.filename or self._folder.describe(name)}: {error.strerror}; "
                "nothing has changed, so free or mend the state folder's disk and try again"
            ) from error
        self._replace(history, new)
        self._needed_on_disk[history.channel] = self._needed_in_memory[history.channel]
        try:
            self._folder.write(name + _COPY, text)
        except OSError as error:
            log.warning("cannot write %s: %s", self._folder.describe(name + _COPY), error.strerror)
        self._retention.tidy(self._needed())

    def description(self, model: str) -> bytes | None:
        """The description that was saved for a model, or None."""
        return self._files.description(model)

    def save_description(self, model: str, content: bytes) -> None:
        """Keep a model's description for as long as the model. If that fails, it is derived again after a restart."""
        try:
            if model in self._files:
                self._files.write_description(model, content)
        except OSError as error:
            log.warning("cannot write the description of model %s: %s", model, error.strerror)

    def keep_in_memory(self, history: ModelHistory) -> None:
        """Replace a channel's history in memory only. The channel's next `save` writes it."""
        self._replace(history, set())

    def keep_candidates(self) -> None:
        """Keep the present candidates as if they had served: a shot loop has died, and may not have told all."""
        self._retention.keep_candidates()

    def _replace(self, history: ModelHistory, new: set[str]) -> None:
        self._retention.follow(self.history(history.channel), history, new)
        self._needed_in_memory[history.channel] = history.needed_models(self.keep)
        self.histories = self.histories | {history.channel: history}

    def _needed(self) -> set[str]:
        return set().union(*self._needed_on_disk.values(), *self._needed_in_memory.values())

    def _check_format(self) -> bool:
        """Check the folder's format version, and return whether ``format.json`` states it.

        Every history states the version too, so a damaged ``format.json`` is simply written again.
        """
        where = self._folder.describe(_FORMAT)
        try:
            version = json.loads(self._folder.read(_FORMAT))["version"]
        except FileNotFoundError:
            return False
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            log.warning("%s is damaged; taking the folder for version %d", where, FORMAT_VERSION)
            return False
        if version != FORMAT_VERSION:
            raise DaemonError(
                f"{where} says format version {version!r:.20}, but this readoutd reads version {FORMAT_VERSION}; "
                "upgrade readoutd, or give another --state"
            )
        return True

    def _write_format(self) -> None:
        if not self._has_format:
            self._folder.write(_FORMAT, json.dumps({"version": FORMAT_VERSION}).encode())
            self._has_format = True

    def _read_history(self, name: str) -> ModelHistory | None:
        try:
            content = self._folder.read(name)
            history = ModelHistory.model_validate_json(content.decode(encoding_of(content), errors="replace"))
        except OSError as error:
            cause = error.strerror
        except ValidationError as error:
            first = error.errors()[0]
            cause = ": ".join([*map(str, first["loc"]), first["msg"]])
        else:
            if _history_file(history.channel) == name.removesuffix(_COPY):
                return history
            cause = f"it is the history of {history.channel}"
        log.warning("%s is damaged and skipped: %s", self._folder.describe(name), cause, extra={"always": True})
        return None


def _history_file(channel: str) -> str:
    """The file name of a channel's history. Capitals get a ``+``: ``Q0`` and ``q0`` are one name on some systems."""
    return "channels/" + re.sub("[A-Z]", r"+\g<0>", channel) + ".json"
