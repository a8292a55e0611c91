"""``readoutd status --check``: decide whether a daemon is fit for a long run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from readoutd.cli.status_channels import HEALTHY, read_channels, unknown_channels, worst_first
from readoutd.errors import ConfigError
from readoutd.wire.control import CHANNEL_STATES


@dataclass(frozen=True)
class StatusCheck:
    """What a script demands: the states that pass besides fine and held, and the least live fidelity, if any."""

    allowed: Sequence[str] = ()
    min_fidelity: float | None = None

    def __post_init__(self) -> None:
        for state in self.allowed:
            if state not in CHANNEL_STATES:
                raise ConfigError(f"--allow {state!r} is no state; choose from {', '.join(CHANNEL_STATES)}")
        if self.min_fidelity is not None and not 0 <= self.min_fidelity <= 1:
            raise ConfigError(f"--min-fidelity is {self.min_fidelity:g}, but must be from 0 to 1; write it like 0.95")

    def problems(self, status: dict[str, Any], names: Sequence[str]) -> list[str]:
        """Each reason why the named channels, or without names all, fail the check. Empty if they pass."""
        found = [] if status["ready"] else [f"the daemon is {readiness(status)}"]
        found += unknown_channels(status, names)
        if not names and not status["channels"]:
            found.append("the daemon has no channel; send shots, or push a model")
        for channel in worst_first(read_channels(status, names)):
            if channel.state not in (*HEALTHY, *self.allowed):
                found.append(f"{channel.name}: {channel.state_text}")
            elif self.min_fidelity is not None and channel.fidelity is None:
                found.append(f"{channel.name}: no live fidelity; send calibration shots of both states")
            elif (
                self.min_fidelity is not None and channel.fidelity is not None and channel.fidelity < self.min_fidelity
            ):
                found.append(f"{channel.name}: live fidelity {channel.fidelity_text} is below {self.min_fidelity:g}")
        return found


def readiness(status: dict[str, Any]) -> str:
    """``ready``, or ``not ready:`` and why. An older daemon gives no reason, and has only one."""
    return "ready" if status["ready"] else f"not ready: {status.get('not_ready') or 'it is restarting its shot loop'}"
