"""A channel's state in one word, as the live page, ``status`` and the metrics all give it."""

from dataclasses import dataclass

from readoutd.units import format_time
from readoutd.wire.control import FINE, HELD, NO_MODEL, SILENT, SUSPECT


@dataclass(frozen=True)
class ChannelHealth:
    """One of `readoutd.wire.control.CHANNEL_STATES`, and unless it is ``fine``, a sentence on why."""

    state: str
    reason: str | None = None

    @classmethod
    def of(
        cls,
        *,
        has_model: bool,
        held: bool,
        suspect: str | None,
        mismatch: str | None,
        unlabelled_for: float,
        silent_after: float,
        unusable: str | None,
    ) -> "ChannelHealth":
        """The worst state that applies.

        mismatch: how the last frame's layout differs from the model's.
        unlabelled_for: seconds since the last labels or, before any, since the model began to serve.
        unusable: why the frames since the last labels got none, if any came.
        """
        if not has_model:
            return cls(NO_MODEL, "send calibration shots or push a model")
        if mismatch:
            return cls(NO_MODEL, f"its frames have {mismatch}; send calibration shots or push a matching model")
        if suspect:
            return cls(SUSPECT, suspect)
        if unlabelled_for > silent_after:
            lately = _roughly(unlabelled_for)
            return cls(
                SILENT, f"no frame was labelled for {lately}: {unusable}" if unusable else f"no frame for {lately}"
            )
        return cls(HELD, "its model changes only when you change it") if held else cls(FINE)


def _roughly(seconds: float) -> str:
    """A duration in its largest unit of which there are two or more: ``90 s``, ``12 min``, ``3 days``."""
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min"), (1, "s")):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return format_time(round(seconds, 2))
