"""Read a channel out of the reply to ``status``: its state, its rank, and the remarks on it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from readoutd.display.text import one_line
from readoutd.wire.control import CHANNEL_STATES, FINE, HELD, NO_MODEL, SILENT, SUSPECT

HEALTHY = (HELD, FINE)
"""The states that need nothing of the operator."""

_SILENT_AFTER = 60.0  # the default of silent_after, for a daemon that has no such setting
_MOST_NAMES = 6


@dataclass(frozen=True)
class Remark:
    """A sentence on one channel.

    shared: the sentence for several channels, where ``text`` has a command with this one's name.
    routine: it asks nothing of the operator, or the overview shows it otherwise.
    """

    text: str
    shared: str | None = None
    routine: bool = False


@dataclass(frozen=True)
class ChannelStatus:
    """One channel of the reply. ``fields`` is its map, as protos/control.md gives it."""

    name: str
    state: str
    reason: str | None
    fields: dict[str, Any]

    @property
    def fidelity(self) -> float | None:
        """The live fidelity, if there is one."""
        fidelity: float | None = self.fields["fidelity"]
        return fidelity

    @property
    def fidelity_text(self) -> str:
        """The live fidelity to four places, or a dash."""
        return "-" if self.fidelity is None else f"{self.fidelity:.4f}"

    @property
    def state_text(self) -> str:
        """The state with its reason: ``silent: no frame for 90 s``."""
        return f"{self.state}: {self.reason}" if self.reason else self.state

    def remarks(self) -> Iterator[Remark]:
        """Sentences on what an operator may have to act on, the gravest first."""
        fields = self.fields
        if self.state not in HEALTHY:
            yield Remark(self.state_text)
        if fields.get("suspect") and self.state != SUSPECT:
            yield Remark(f"suspect: {fields['suspect']}")
        if fields.get("checked") is False:
            yield Remark(
                "unchecked: the model does not describe its shots, "
                "so a drift shows only once it has passed a calibration"
            )
        if drift := fields.get("correction"):
            phase = math.degrees(drift["phase"])
            yield Remark(f"following a drift of {phase:.1f}° in phase and a gain of {drift['gain']:.3f}")
        if fields["held"]:
            held = "held, so the retrainer only proposes; `readoutd model release {}` ends that"
            yield Remark(held.format(self.name), held.format("CHANNEL"), routine=self.state == HELD)
        yield from self._retraining_remarks()
        if fields["clipped_samples"]:
            yield Remark(f"{fields['clipped_samples']:,} samples were clipped")
        if fields["last_error"]:
            cause = fields["last_error"].removeprefix(f"channel {self.name}: ")
            yield Remark(f"last rejection: {cause}", routine=cause in (self.reason or ""))

    def _retraining_remarks(self) -> Iterator[Remark]:
        fields = self.fields
        candidate, retraining, suspect = fields["candidate"], fields["retraining"], fields.get("suspect")
        if candidate and candidate["waiting"]:
            waits = f"the run after {fields['run']!r}" if fields["run"] and not suspect else "shots that it fits"
            yield Remark(f"candidate {candidate['model']} is waiting for {waits}", routine=not suspect)
        elif candidate:
            model = candidate["model"]
            yield Remark(
                f"candidate {model} is proposed; `readoutd model activate {self.name} {model}` serves it",
                "a candidate is proposed; `readoutd status CHANNEL` says how to serve it",
            )
        if retraining.get("quick"):
            yield Remark("serving a quick first model, which the full comparison of methods may replace")
        needs_model = self.state in (NO_MODEL, SUSPECT)
        if retraining["fitting"]:
            yield Remark("a fit is running", routine=not needs_model)
        elif retraining["waiting_for"] and needs_model:
            yield Remark(f"no {'new ' * bool(fields['model'])}model yet: {retraining['waiting_for']}")
        if retraining["last"]:
            yield Remark(f"last retraining: {retraining['last']}", routine=True)


def read_channels(status: dict[str, Any], names: Sequence[str] = ()) -> list[ChannelStatus]:
    """Those of the named channels that the daemon has, or without names all."""
    known = status["channels"]
    return [
        ChannelStatus(name, *_state_of(known[name], status["uptime"]), known[name])
        for name in names or known
        if name in known
    ]


def only_named(status: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The reply with only the named channels; without names, all of it."""
    if not names or "channels" not in status:
        return status
    return status | {"channels": {channel.name: channel.fields for channel in read_channels(status, names)}}


def _state_of(fields: dict[str, Any], uptime: float) -> tuple[str, str | None]:
    """A channel's state and its reason. For an older daemon, which gives neither, they follow from the other keys."""
    if "state" in fields:
        return fields["state"], fields.get("state_reason")
    if fields["model"] is None:
        return NO_MODEL, "send calibration shots or push a model"
    if fields.get("suspect"):
        return SUSPECT, fields["suspect"]
    quiet = min(uptime, fields["model_age"]) if fields["last_frame_age"] is None else fields["last_frame_age"]
    if quiet > _SILENT_AFTER:
        return SILENT, f"no frame for {quiet:,.0f} s"
    if fields["rejected"] and not fields["statuses"]["ok"] + fields["statuses"]["fallback"]:
        return SILENT, "frames were rejected, and none was labelled"
    return HELD if fields["held"] else FINE, None


def worst_first(channels: Sequence[ChannelStatus]) -> list[ChannelStatus]:
    """Sort by state, then from the lowest live fidelity, then by name with q2 before q10."""

    def rank(channel: ChannelStatus) -> tuple[int, float, str]:
        state = CHANNEL_STATES.index(channel.state) if channel.state in CHANNEL_STATES else -1
        fidelity = math.inf if channel.fidelity is None else round(channel.fidelity, 4)
        return state, fidelity, re.sub(r"\d+", lambda digits: digits[0].zfill(20), channel.name)

    return sorted(channels, key=rank)


def unknown_channels(status: dict[str, Any], names: Sequence[str]) -> list[str]:
    """A sentence for each name that is no channel of the daemon."""
    known = f"it has {name_list(list(status['channels']))}" if status["channels"] else "it has none yet"
    return [
        f"the daemon has no channel {one_line(name, 80)!r}; {known}" for name in names if name not in status["channels"]
    ]


def name_list(names: Sequence[str]) -> str:
    """Names with commas, and of many only the first: ``q0, q1, q2, q3, q4 and 45 more``."""
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[: _MOST_NAMES - 1])} and {len(names) - _MOST_NAMES + 1:,} more"
