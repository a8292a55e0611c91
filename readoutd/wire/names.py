"""Names of streams and channels, and the topics that carry them."""

import re
import reprlib

from readoutd.errors import ConfigError

SHOTS_PREFIX = b"shots/"
LABELS_PREFIX = b"labels/"
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
NAME_RULE = "a name has 1 to 64 ASCII letters, digits, '_', '.' or '-', and begins with a letter or a digit"

_NAME = re.compile(NAME_PATTERN)
_SHOTS_TOPIC = re.compile(SHOTS_PREFIX + f"({NAME_PATTERN})/".encode())
_LABELS_TOPIC = re.compile(LABELS_PREFIX + f"({NAME_PATTERN})/".encode())


def is_name(name: object) -> bool:
    """Whether this is a valid name for a stream or a channel."""
    return isinstance(name, str) and _NAME.fullmatch(name) is not None


def check_name(name: str, what: str = "channel") -> str:
    """Return a valid name, or raise `ConfigError`. ``what`` says in the error what it was to name."""
    if not is_name(name):
        raise ConfigError(f"{reprlib.repr(name)} cannot name a {what}: {NAME_RULE}")
    return name


def shots_topic(stream: str) -> bytes:
    """The topic of a stream's frames, ``shots/<stream>/``.

    Subscriptions match by prefix, so the final slash keeps ``q1`` from matching ``q10``.
    """
    return SHOTS_PREFIX + check_name(stream, "stream").encode() + b"/"


def labels_topic(channel: str) -> bytes:
    """The topic of a channel's answers, ``labels/<channel>/``."""
    return LABELS_PREFIX + check_name(channel).encode() + b"/"


def stream_of(topic: bytes) -> str | None:
    """The stream in the topic of a shot frame, or None if the topic is not valid."""
    match = _SHOTS_TOPIC.fullmatch(topic)
    return match[1].decode() if match else None


def channel_of(topic: bytes) -> str | None:
    """The channel in the topic of an answer, or None if the topic is not valid."""
    match = _LABELS_TOPIC.fullmatch(topic)
    return match[1].decode() if match else None
