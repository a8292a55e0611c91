"""Choose each channel's first model: the stored one, the last good one before it, or a new ``--model``."""

import asyncio
import contextlib
import logging
from contextlib import AsyncExitStack
from pathlib import Path

from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.model_changes import ModelChanges, change_to
from readoutd.daemon.supervisor.model_checker import CheckedModel, ModelChecker
from readoutd.errors import DaemonError, ModelError
from readoutd.model.file import model_id

_ALWAYS = {"always": True}

log = logging.getLogger(__name__)


class Startup:
    """Loads and checks the models that the daemon starts with.

    ``stack`` keeps the models' workers until the shot loop has taken them.
    """

    def __init__(self, config: Config, changes: ModelChanges, checker: ModelChecker, stack: AsyncExitStack) -> None:
        self._config, self._changes, self._checker, self._stack = config, changes, checker, stack
        self._store = changes.store

    async def first_models(self) -> dict[str, CheckedModel]:
        """The first model of each channel that has one.

        No new model is stored until every file that the operator named has passed its check.
        """
        files = {name: table.model for name, table in self._config.channels.items() if table.model}
        given = dict(zip(files, await asyncio.gather(*map(self._new_model, files, files.values())), strict=True))
        models = {}
        for channel, model in given.items():
            if model:
                change = change_to(model, "operator", f"given at the start: {files[channel].name}")
                history = self._store.history(channel).changed(change, self._store.keep).with_given(model.id)
                self._store.save(history, {model.id: model.file.content})
                models[channel] = model
        others = [channel for channel in self._store.histories if channel not in models]
        stored = await asyncio.gather(*map(self._stored_model, others))
        return models | {channel: model for channel, model in zip(others, stored, strict=True) if model}

    async def _new_model(self, channel: str, path: Path) -> CheckedModel | None:
        try:
            with path.open("rb") as stream:
                content = stream.read(self._config.limits.model + 1)
        except OSError as error:
            raise ModelError(f"channel {channel}: cannot read the model {path}: {error.strerror}") from error
        history, given = self._store.history(channel), model_id(content)
        if history.active and history.mentions(given):
            if given != history.active:
                log.info("channel %s: %s has served before and was replaced, so it is not put back", channel, path)
            if given not in history.given or given == history.active:
                # This also repairs a damaged copy in the store. On a disk that is full, the stored models still serve.
                with contextlib.suppress(DaemonError):
                    self._store.save(history.with_given(given), {given: content} if given == history.active else None)
            return None
        model = await self._stack.enter_async_context(self._checker.checked(content, str(path)))
        self._changes.require_speed(channel, model)
        return model

    async def _stored_model(self, channel: str) -> CheckedModel | None:
        """The channel's stored active model or, if that cannot be loaded, the latest earlier one that can.

        Such a stand-in is not written to disk, so the next start tries the damaged model again, and logs it again.
        """
        history = self._store.history(channel)
        for wanted in dict.fromkeys(filter(None, (history.active, *reversed(history.earlier)))):
            try:
                model = await self._stack.enter_async_context(self._changes.stored(wanted))
            except ModelError as error:
                log.error("channel %s: skipping model %s: %s", channel, wanted, error, extra=_ALWAYS)
                continue
            if wanted != history.active:
                reason = f"model {history.active} could not be loaded"
                self._store.keep_in_memory(history.rolled_back(change_to(model, "store", reason)))
            try:
                self._changes.require_speed(channel, model)
            except ModelError as error:
                log.warning("%s", error, extra=_ALWAYS)
            return model
        if history.active:
            self._store.keep_in_memory(history.without_models())
        return None
