"""Tell systemd when the daemon is ready, and feed its watchdog, as ``sd_notify`` does."""

import contextlib
import os
import socket

_LONGEST_PAUSE = 1.0


class ServiceManager:
    """The socket that ``NOTIFY_SOCKET`` names. Without that variable, or if nobody listens, the calls do nothing."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")  # so that no child speaks for the daemon
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        self._pause = min(_LONGEST_PAUSE, int(limit) / 4e6) if limit.isdecimal() else None
        self._status: str | None = None
        self._fed = float("-inf")

    def started(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1\nSTATUS=stopping")

    def update(self, not_ready: str | None, now: float) -> None:
        """Report the daemon's state. The watchdog is fed only while it is ready, so a lasting fault is fatal."""
        status = f"not ready: {not_ready}" if not_ready else "serving"
        if status != self._status:
            self._status = status
            self._send(f"STATUS={status}")
        if not not_ready and self._pause is not None and now - self._fed >= self._pause:
            self._fed = now
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
                end.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
