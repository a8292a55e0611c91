"""The model store.

    format.json                the folder's format version
    models/<id>.onnx           never changed; the name is the checksum
    descriptions/<id>.json     the `ShotDescription` of a model whose file has none
    channels/<name>.json       a channel's `ModelHistory`; replacing it is what makes a change
    channels/<name>.json.copy  the same again, for when the first is damaged

A model is written before the history that names it, and removed after the last one that did. So the folder is whole
wherever the daemon is killed.
"""

import contextlib
import json
import logging
import re

from pydantic import ValidationError

from readoutd.daemon.store.folder import Folder
from readoutd.daemon.store.history import FORMAT_VERSION, ModelHistory
from readoutd.daemon.store.usage import StoreUsage
from readoutd.errors import DaemonError, ModelError
from readoutd.files import encoding_of
from readoutd.model.file import model_id

_FORMAT = "format.json"
_COPY = ".copy"
_PARTIAL = re.compile(r".*/\.[0-9a-f]+\.partial")

log = logging.getLogger(__name__)


class ModelStore:
    """The model files and the channels' histories in a `Folder`.

    Its calls wait for the disk. ``histories`` is replaced, never changed, so any thread may read it.
    """

    def __init__(self, folder: Folder, keep: int, limit: int | None = None) -> None:
        self._folder, self.keep = folder, keep
        self.usage = StoreUsage(0, 0, limit or 0, 0, None)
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

    def history(self, channel: str) -> ModelHistory:
        """A channel's history, which is empty if none is stored."""
        return self.histories.get(channel) or ModelHistory(channel=channel)

    def models(self) -> set[str]:
        """The ids of the models that some channel's history keeps."""
        return set().union(*(history.needed_models(self.keep) for history in self.histories.values()))

    def read(self, model: str) -> bytes:
        """The file of the model with this id. Raises `ModelError` if it is unreadable or damaged."""
        name = _model_file(model)
        try:
            content = self._folder.read(name)
        except OSError as error:
            raise ModelError(f"cannot read {self._folder.describe(name)}: {error.strerror}; push it again") from error
        if model_id(content) != model:
            raise ModelError(f"{self._folder.describe(name)} is damaged: it does not match its id; push it again")
        return content

    def save(self, history: ModelHistory, models: dict[str, bytes] | None = None) -> None:
        """Replace a channel's history, with the files of the models that are new in it, or raise and change nothing."""
        name = _history_file(history.channel)
        absent = {key for key in ("unconfirmed", "drift") if getattr(history, key) is None}
        text = history.model_dump_json(indent=1, exclude=absent).encode()
        before = self.history(history.channel).needed_models(self.keep)
        try:
            self._write_format()
            for model, content in (models or {}).items():
                if not self._is_intact(model):
                    self._folder.write(_model_file(model), content)
            self._folder.write(name, text)
        except OSError as error:
            self._remove_unneeded(set(models or ()))
            raise DaemonError(
                f"cannot write {error.filename or self._folder.describe(name)}: {error.strerror}; "
                "nothing has changed, so free or mend the state folder's disk and try again"
            ) from error
        self.keep_in_memory(history)
        try:
            self._folder.write(name + _COPY, text)
        except OSError as error:
            log.warning("cannot write %s: %s", self._folder.describe(name + _COPY), error.strerror)
        self._remove_unneeded(before - history.needed_models(self.keep))

    def description(self, model: str) -> bytes | None:
        """The description that was saved for a model, or None."""
        try:
            return self._folder.read(_description_file(model))
        except OSError:
            return None

    def save_description(self, model: str, content: bytes) -> None:
        """Keep a model's description for as long as the model. If that fails, it is derived again after a restart."""
        try:
            if model in self.models():
                self._folder.write(_description_file(model), content)
        except OSError as error:
            log.warning("cannot write %s: %s", self._folder.describe(_description_file(model)), error.strerror)

    def keep_in_memory(self, history: ModelHistory) -> None:
        """Replace a channel's history in memory only. The channel's next `save` writes it."""
        self.histories = self.histories | {history.channel: history}

    def _remove_unneeded(self, models: set[str]) -> None:
        for model in models and models - self.models():
            self._folder.remove(_description_file(model))
            self._folder.remove(_model_file(model))

    def _is_intact(self, model: str) -> bool:
        try:
            self.read(model)
        except ModelError:
            return False
        return True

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


def _model_file(model: str) -> str:
    return f"models/{model}.onnx"


def _description_file(model: str) -> str:
    return f"descriptions/{model}.json"


def _history_file(channel: str) -> str:
    """The file name of a channel's history. Capitals get a ``+``: ``Q0`` and ``q0`` are one name on some systems."""
    return "channels/" + re.sub("[A-Z]", r"+\g<0>", channel) + ".json"
