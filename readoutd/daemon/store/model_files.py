"""The store's model files: which there are, how large, and which has been out of service longest."""

import re
from collections import OrderedDict
from collections.abc import Iterator, Mapping

from readoutd.daemon.store.folder import Folder
from readoutd.errors import ModelError
from readoutd.model.file import model_id

_MODEL = re.compile(r"[0-9a-f]{12}\.onnx")


class ModelFiles:
    """The files in ``models/`` and ``descriptions/``. It lists them once, so that no later call needs to.

    Iteration gives the ids, the longest out of service first. Any thread may use ``in``.
    size: the bytes of all models and their descriptions.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        descriptions = folder.sizes("descriptions")
        self._sizes = OrderedDict(
            (name[:12], size + descriptions.get(f"{name[:12]}.json", 0))
            for name, size in folder.sizes("models").items()
            if _MODEL.fullmatch(name)
        )
        self.size = sum(self._sizes.values())

    def __contains__(self, model: str) -> bool:
        return model in self._sizes

    def __iter__(self) -> Iterator[str]:
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)

    def size_of(self, model: str) -> int:
        return self._sizes.get(model, 0)

    def sort(self, last_used: Mapping[str, str]) -> None:
        """Order the models by when they were last in service. Those with an empty time come first."""
        self._sizes = OrderedDict(sorted(self._sizes.items(), key=lambda item: last_used[item[0]]))

    def mark_used(self, model: str) -> None:
        """Note that a model was in service until now."""
        if model in self._sizes:
            self._sizes.move_to_end(model)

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

    def write(self, model: str, content: bytes) -> None:
        """Write a model's file, unless it is there and intact. A failure is an `OSError`."""
        try:
            self.read(model)
        except ModelError:
            self._folder.write(_model_file(model), content)
        self.measure(model)

    def description(self, model: str) -> bytes | None:
        """The description that was saved for a model, or None."""
        try:
            return self._folder.read(_description_file(model))
        except OSError:
            return None

    def write_description(self, model: str, content: bytes) -> None:
        self._folder.write(_description_file(model), content)
        self.measure(model)

    def remove(self, model: str) -> None:
        self._folder.remove(_description_file(model))
        self._folder.remove(_model_file(model))
        self.measure(model)

    def measure(self, model: str) -> None:
        """Look at a model's files again. An operator may have moved them away, or brought them back."""
        self.size -= self.size_of(model)
        if (size := self._folder.size(_model_file(model))) is None:
            self._sizes.pop(model, None)
        else:
            self._sizes[model] = size + (self._folder.size(_description_file(model)) or 0)
            self.size += self._sizes[model]


def _model_file(model: str) -> str:
    return f"models/{model}.onnx"


def _description_file(model: str) -> str:
    return f"descriptions/{model}.json"
