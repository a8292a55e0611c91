"""Run a daemon as a subprocess, as the demo, the tests and the benchmarks do."""

import os
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from readoutd.daemon.ipc.child import signal_on_parent_exit
from readoutd.errors import DaemonError, DaemonTimeout

_ANY_PORT = "127.0.0.1:0"
_FREE_PORTS = {f"--{name}": f"tcp://{_ANY_PORT}" for name in ("shots", "labels", "control")} | {"--http": _ANY_PORT}
_STOP_TIMEOUT = 60.0


@dataclass(frozen=True)
class Daemon:
    """A running ``readoutd serve`` and its bound addresses. ``http`` is ``host:port``."""

    process: subprocess.Popen[str]
    shots: str
    labels: str
    control: str
    http: str
    log_file: Path

    def log(self) -> str:
        """All that the daemon has logged so far."""
        return self.log_file.read_text("utf-8", "replace")

    def stop(self, number: int = signal.SIGTERM) -> int:
        """Signal the daemon, and return its exit status."""
        return _stop(self.process, number)


@contextmanager
def launch(*flags: object, timeout: float = 180.0, **options: Any) -> Iterator[Daemon]:
    """Run ``readoutd serve`` with these flags for the length of a ``with`` block.

    Addresses that the flags leave out get free loopback ports. ``options`` go to `subprocess.Popen`. If the daemon does
    not start, `DaemonError` quotes the last line of its log. On Linux the daemon also stops if the caller is killed.
    """
    given = [str(flag) for flag in flags]
    free = [part for flag, address in _FREE_PORTS.items() if flag not in given for part in (flag, address)]
    with tempfile.TemporaryDirectory(prefix="readoutd-") as folder:
        log_file = Path(folder, "serve.log")
        with log_file.open("wb") as log:
            command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), *free, *given]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, encoding="utf-8", **options
            )
        assert process.stdout is not None
        try:
            if not select.select([process.stdout], [], [], timeout)[0]:
                raise DaemonTimeout(f"the daemon was not ready within {timeout:g} s")
            if not (line := process.stdout.readline()):
                process.wait()
                last_line = log_file.read_text("utf-8", "replace").strip().rpartition("\n")[2]
                raise DaemonError(f"the daemon did not start: {last_line.removeprefix('error: ')}")
            addresses = dict(part.split(" ", 1) for part in line.removeprefix("ready: ").strip().split(", "))
            yield Daemon(process, log_file=log_file, **addresses)
        finally:
            _stop(process, signal.SIGTERM)
            process.stdout.close()


def _stop(process: subprocess.Popen[str], number: int) -> int:
    process.send_signal(number)
    try:
        return process.wait(_STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


if __name__ == "__main__":
    signal_on_parent_exit(int(sys.argv[1]), signal.SIGTERM)
    os.execv(sys.executable, [sys.executable, "-P", "-m", "readoutd", "serve", *sys.argv[2:]])
