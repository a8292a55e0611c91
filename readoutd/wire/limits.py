"""The daemon's limits on frames, models, channels and its backlog."""

from dataclasses import dataclass

MIB = 2**20
MAX_TEXT = 1024
"""Characters in a frame's ``source`` or ``run``, which the daemon remembers."""


@dataclass(frozen=True, slots=True)
class Limits:
    """The largest sizes that a daemon accepts. Each field is a key of the configuration's ``[limits]``."""

    frame: int = 64 * MIB
    """Bytes in a frame's second part."""
    model: int = 64 * MIB
    """Bytes in a model file."""
    samples: int = 65_536
    """Samples in a shot."""
    channels: int = 256
    """Channels in a daemon, and so on one line."""
    backlog: int = 256 * MIB
    """Bytes of frames that wait for their turn."""


DEFAULT_LIMITS = Limits()
NO_LIMITS = Limits(frame=2**63, samples=2**63, channels=2**63)
"""For a frame to which the daemon has already applied its own."""
