"""Keep each channel's drift in the state folder, so that a restart goes on from it rather than from a guess."""

import asyncio
import contextlib

from readoutd.daemon.supervisor.model_changes import ModelChanges
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.errors import DaemonError

_INTERVAL = 60.0


class DriftKeeper:
    """Writes the drifts that have changed, once a minute and when the daemon stops."""

    def __init__(self, changes: ModelChanges, served: ServedModels) -> None:
        self._changes, self._served = changes, served

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_INTERVAL)
            await self.save()

    async def save(self) -> None:
        """Write them now. One that cannot be written is found again after a restart, as after a step."""
        for channel, models in list(self._served.channels.items()):
            if models.drift != self._changes.store.history(channel).drift:
                with contextlib.suppress(DaemonError):
                    await self._changes.save_drift(channel)
