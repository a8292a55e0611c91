"""Send the store's other models to the shot loop: a stored candidate, and the earlier models when none fits."""

import logging

from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.daemon.supervisor.tasks import Tasks
from readoutd.errors import DaemonError, ModelError

log = logging.getLogger(__name__)


class StoredModels:
    """Loads the stored models that the shot loop may want to choose, only once it may."""

    def __init__(self, changes: ModelChanges, served: ServedModels, tasks: Tasks) -> None:
        self._changes, self._served, self._tasks = changes, served, tasks

    async def offer_candidates(self) -> None:
        """Offer the candidates that were waiting or proposed when the daemon last stopped."""
        for channel, history in self._changes.store.histories.items():
            if candidate := history.candidate:
                try:
                    async with self._changes.stored(candidate.model) as model, self._changes.locked(channel):
                        if self._changes.store.history(channel).candidate == candidate:
                            self._served.channels[channel].stale_candidate = model.id
                            await self._served.send("offer-stale", channel, model)
                except ModelError as error:
                    log.warning("channel %s: skipping the candidate %s: %s", channel, candidate.model, error)

    def model_misfits(self, channel: str) -> None:
        """The channel's active model does not fit, and none that the shot loop has at hand did."""
        models = self._served.channels[channel]
        if self._changes.is_free(channel) and not models.has_earlier:
            models.has_earlier = True
            self._tasks.start(self._send_earlier(channel))

    async def _send_earlier(self, channel: str) -> None:
        models = self._served.channels[channel]
        active = models.active
        await self._changes.sync_history(channel)
        for wanted in dict.fromkeys(reversed(self._changes.store.history(channel).earlier)):
            if not (active and models.active and models.active.id == active.id):
                return
            try:
                if wanted not in models.at_hand:
                    async with self._changes.stored(wanted) as model:
                        self._changes.require_speed(channel, model)
                        await self._served.send("remember", channel, model)
            except (ModelError, DaemonError) as error:
                log.warning("channel %s: cannot go back to model %s: %s", channel, wanted, error)
