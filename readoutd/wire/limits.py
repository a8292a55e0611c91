"""The daemon's limits on frames, models, channels and its backlog."""

import re
from dataclasses import dataclass

MIB = 2**20
LEAST_MARGIN = 16 * MIB
"""Bytes by which a message may pass its limit and still be read, whatever the daemon's settings."""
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

_LIMIT_SUBSCRIPTION = re.compile(rb"~frame-limit/([0-9]{1,19})/(.*)")


def limit_subscription(prefix: bytes, frame: int) -> bytes:
    """The subscription by which a daemon tells senders its ``limits.frame`` for the topics with this prefix.

    ZeroMQ sends subscriptions in the order of their bytes, so it comes after those that a sender waits for.
    """
    return b"~frame-limit/%d/%b" % (frame, prefix)


def read_limit_subscription(subscription: bytes) -> tuple[bytes, int] | None:
    """The prefix and the limit in a `limit_subscription`; None for any other subscription."""
    match = _LIMIT_SUBSCRIPTION.fullmatch(subscription)
    return (match[2], int(match[1])) if match else None
