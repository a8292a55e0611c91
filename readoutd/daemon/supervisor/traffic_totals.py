"""The traffic counts of the whole daemon, added up across restarts of the shot loop."""

import asyncio
import contextlib
import logging

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.loop import STREAMS_PER_CHANNEL
from readoutd.daemon.settings.config import Config
from readoutd.daemon.supervisor.dropped import log_dropped
from readoutd.daemon.supervisor.loop_process import CurrentLoop, LoopEnded
from readoutd.daemon.supervisor.traffic_counter import TrafficCounter
from readoutd.wire.answer import REJECTED, SHED

_CATCH_UP_TIMEOUT = 2.0

log = logging.getLogger(__name__)


class TrafficTotals:
    """Each channel's `TrafficCounter`, the stray messages, the backlog's size and the streams' sequence positions."""

    def __init__(self, config: Config, loop: CurrentLoop) -> None:
        self._config, self._loop = config, loop
        self.channels: dict[str, TrafficCounter] = {}
        self.stray_messages = 0
        self.backlog = 0
        self.compiled_answers = 0
        self.dropped_connections = 0
        self.last_dropped: str | None = None
        self._positions: dict[str, list[tuple[str | None, int]]] = {}

    def channel(self, name: str) -> TrafficCounter:
        """The counter of the channel with this name, created on first use."""
        if name not in self.channels:
            self.channels[name] = TrafficCounter(self._config.channel(name).budget)
        return self.channels[name]

    async def catch_up(self) -> None:
        """Get the counts up to the last answer sent. A shot loop that is down or stuck is not waited for."""
        if process := self._loop.current:
            with contextlib.suppress(LoopEnded, TimeoutError):
                self.backlog = 0  # an idle shot loop sends no report
                await asyncio.wait_for(process.ask({"do": "report"}), _CATCH_UP_TIMEOUT)

    def add_report(self, report: Message) -> None:
        """Add one of the shot loop's reports, and log its suspect, rejected, shed and lost frames."""
        for name, counters in report["channels"].items():
            _log_suspicion(name, self.channel(name).suspect, counters["suspect"])
            self.channel(name).add(counters)
            _log_problems(name, counters)
        if report["stray_messages"]:
            self.stray_messages += report["stray_messages"]
            log.warning(
                "messages of no channel: %d; the last because: %s", report["stray_messages"], report["stray_cause"]
            )
        self.backlog = report["backlog"]
        self.compiled_answers += report["compiled_answers"]
        for stream, sources in report["positions"].items():
            self._positions.pop(stream, None)
            self._positions[stream] = sources
        while len(self._positions) > STREAMS_PER_CHANNEL * self._config.limits.channels:
            del self._positions[next(iter(self._positions))]

    def add_dropped(self, message: Message) -> None:
        """Count and log a connection that the daemon dropped."""
        self.dropped_connections += 1
        self.last_dropped = log_dropped(message, self._config.limits)

    def resume_command(self) -> Message:
        """The command that lets a new shot loop go on where the last one's reports end.

        It also counts the frames that the last one left unanswered as missed.
        """
        for traffic in self.channels.values():
            traffic.count_unanswered_as_missed()
        runs = {name: traffic.run for name, traffic in self.channels.items()}
        return {"do": "resume", "positions": self._positions, "runs": runs}


def _log_problems(channel: str, counters: Message) -> None:
    statuses = counters["statuses"]
    if REJECTED in statuses:
        cause = counters["error"].removeprefix(f"channel {channel}: ")
        log.warning("channel %s: frames rejected: %d; the last because: %s", channel, statuses[REJECTED], cause)
    if SHED in statuses:
        log.warning("channel %s: frames shed: %d", channel, statuses[SHED])
    if counters["missed"] > 0:
        log.warning("channel %s: frames lost on the way here: %d", channel, counters["missed"])


def _log_suspicion(channel: str, before: str | None, now: str | None) -> None:
    if now and not before:
        log.warning("channel %s: the labels are suspect: %s", channel, now)
    elif before and not now:
        log.info("channel %s: the labels are no longer suspect", channel)
