"""All that the shot loops have reported since the daemon started."""

import asyncio
import contextlib
import logging

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.loop import STREAMS_PER_CHANNEL
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopEnded
from readoutd.daemon.supervisor.traffic_counter import TrafficCounter
from readoutd.wire.answer import REJECTED, SHED

_CATCH_UP_TIMEOUT = 2.0

log = logging.getLogger(__name__)


class TrafficTotals:
    def __init__(self, config: Config, loop: CurrentLoop) -> None:
        self._config, self._loop = config, loop
        self.channels: dict[str, TrafficCounter] = {}
        self.strays = 0
        self.backlog = 0
        self._positions: dict[str, list[tuple[str | None, int]]] = {}

    def channel(self, name: str) -> TrafficCounter:
        if name not in self.channels:
            self.channels[name] = TrafficCounter(self._config.channel(name).budget)
        return self.channels[name]

    async def catch_up(self) -> None:
        """Get the counts up to the last answer sent. A shot loop that is down or stuck is not waited for."""
        if process := self._loop.current:
            with contextlib.suppress(LoopEnded, TimeoutError):
                self.backlog = 0  # a shot loop with nothing to say sends no report
                await asyncio.wait_for(process.ask({"do": "report"}), _CATCH_UP_TIMEOUT)

    def hear_report(self, report: Message) -> None:
        for name, tally in report["channels"].items():
            self.channel(name).add(tally)
            _log_troubles(name, tally)
        if report["strays"]:
            self.strays += report["strays"]
            log.warning("messages of no channel: %d; the last because: %s", report["strays"], report["stray_cause"])
        self.backlog = report["backlog"]
        for stream, sources in report["positions"].items():
            self._positions.pop(stream, None)
            self._positions[stream] = sources
        while len(self._positions) > STREAMS_PER_CHANNEL * self._config.limits.channels:
            del self._positions[next(iter(self._positions))]

    def hand_over(self) -> Message:
        """The order that lets a new shot loop go on where the last one's reports end."""
        for traffic in self.channels.values():
            traffic.lose_unanswered()
        runs = {name: traffic.run for name, traffic in self.channels.items()}
        return {"do": "resume", "positions": self._positions, "runs": runs}


def _log_troubles(channel: str, tally: Message) -> None:
    statuses = tally["statuses"]
    if REJECTED in statuses:
        cause = tally["error"].removeprefix(f"channel {channel}: ")
        log.warning("channel %s: frames rejected: %d; the last because: %s", channel, statuses[REJECTED], cause)
    if SHED in statuses:
        log.warning("channel %s: frames shed: %d", channel, statuses[SHED])
    if tally["missed"] > 0:
        log.warning("channel %s: frames lost on the way here: %d", channel, tally["missed"])
