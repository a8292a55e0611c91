"""Run the daemon of a release, or today's, on free loopback ports."""

import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

FREE_PORTS = [*(f"--{name}=tcp://127.0.0.1:0" for name in ("shots", "labels", "control")), "--http=127.0.0.1:0"]


@contextmanager
def serving(installation, folder, *flags):
    """``readoutd serve`` in a folder, as its addresses. It must stop cleanly when the block ends."""
    line = [installation.python, "-I", "-m", "readoutd", "serve", *FREE_PORTS, *map(str, flags)]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            ready = process.stdout.readline()
            assert ready.startswith("ready: ")
            yield SimpleNamespace(**dict(part.split() for part in ready.removeprefix("ready: ").split(", ")))
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
    assert process.returncode == 0
