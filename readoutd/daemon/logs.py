"""The daemon's log: lines on standard error, with repeated warnings held back."""

import logging
import sys

BURST = 5
PERIOD = 60.0


class RateLimit(logging.Filter):
    """A log filter that passes at most `BURST` warnings of one kind in `PERIOD` seconds.

    The next one that passes says how many were left out. A kind is a format string, whatever its arguments, so no
    sender can make new kinds. A record with the extra ``always``, which is for causes that cannot repeat, is never held
    back.
    """

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or hasattr(record, "always"):
            return True
        start, count = self._kinds.get(record.msg, (record.created, 0))
        if 0 <= record.created - start < PERIOD:
            self._kinds[record.msg] = start, count + 1
            return count < BURST
        self._kinds[record.msg] = record.created, 1
        if count > BURST:
            record.msg = f"{record.msg} (and {count - BURST:,} more like this before)"
        return True


class _OneLine(logging.Formatter):
    """A formatter that escapes unprintable characters, so a sender's text cannot forge a line or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        line = super().formatMessage(record)
        return "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)


def log_to_stderr() -> None:
    """Send readoutd's log to standard error, from level INFO up and with repeated warnings held back."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.addFilter(RateLimit())
    logger = logging.getLogger("readoutd")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
